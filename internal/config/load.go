package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"nuthatch/internal/placement"
)

// maxFileBytes leaves room for tens of thousands of servers, and stops a path
// given by mistake from filling memory.
const maxFileBytes = 4 << 20

// Load reads and parses the file at path.
func Load(path string) (*Config, error) { return load(path, withSecrets) }

// LoadLayout is Load for a caller that only asks where keys go. It reads no
// other file and no environment variable, so its pools lack their certificates
// and some passwords, and must not be served.
func LoadLayout(path string) (*Config, error) { return load(path, withoutSecrets) }

func load(path string, mode loadMode) (*Config, error) {
	data, err := readFile(path)
	if err != nil {
		return nil, fmt.Errorf("%s: cannot read the configuration file: %w", path, withoutPath(err))
	}
	cfg, err := parseWith(path, data, mode)
	if err == nil {
		cfg.Files = slices.Insert(cfg.Files, 0, absolute(path))
	}
	return cfg, err
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, maxFileBytes+1))
}

// Parse validates data, which it borrows for the call, as the file called name.
// The error has one line for each problem, beginning "name:line: ". Relative
// paths of secrets and certificates start from the directory of name.
func Parse(name string, data []byte) (*Config, error) { return parseWith(name, data, withSecrets) }

func parseWith(name string, data []byte, mode loadMode) (*Config, error) {
	root, problem := parseDocument(data)
	if problem != nil {
		return nil, errors.New(problem.format(name))
	}
	l := newLoader(root)
	l.mode, l.dir = mode, filepath.Dir(absolute(name))
	pools := l.pools(root)
	if len(l.errors.list) > 0 {
		return nil, errors.New(strings.Join(l.errors.format(name), "\n"))
	}
	slices.SortFunc(pools, func(a, b *Pool) int { return placement.CompareNames(a.Name, b.Name) })
	return &Config{Pools: pools, Warnings: l.warnings.format(name), Files: l.files, Before: l.before}, nil
}

// A loader walks one document and collects what is wrong with it.
type loader struct {
	errors, warnings notes
	pool             string // the pool being read, for messages

	mode     loadMode
	dir      string   // where relative paths start
	files    []string // in the order read
	before   map[string]fs.FileInfo
	contents map[string][]byte // of files, so that pools which share one see one version

	aliased   map[*yaml.Node]bool     // nodes that some alias refers to
	secret    map[*yaml.Node]bool     // nodes that no message may show
	merged    map[*yaml.Node]settings // mappings already read; nil while one is being read
	listeners map[Listen]string       // the pool on each address
	readBytes int                     // counted against maxExpandedBytes
}

func newLoader(root *yaml.Node) *loader {
	l := &loader{
		contents:  map[string][]byte{},
		aliased:   map[*yaml.Node]bool{},
		secret:    map[*yaml.Node]bool{},
		merged:    map[*yaml.Node]settings{},
		listeners: map[Listen]string{},
	}
	l.survey(root)
	return l
}

func (l *loader) errorf(at *yaml.Node, format string, args ...any) {
	l.errors.add(at, l.pool, fmt.Sprintf(format, args...))
}

func (l *loader) warnf(at *yaml.Node, format string, args ...any) {
	l.warnings.add(at, l.pool, fmt.Sprintf(format, args...))
}

const wantPools = "want a pool's name, with its listen and servers keys indented below it"

func (l *loader) pools(root *yaml.Node) []*Pool {
	if root.Kind != yaml.MappingNode {
		l.errorf(root, "the file holds %s; %s", kindName(root), wantPools)
		return nil
	}
	var pools []*Pool
	lines := map[string]int{}
	for name, body := range entries(root) {
		text := target(name).Value
		switch {
		case l.exhausted():
			return nil
		case text == "":
			l.errorf(name, "a pool has no name; %s", wantPools)
		case l.isTemplate(text, body):
		case lines[text] != 0:
			l.errorf(name, "pool %s is already defined on line %d; give each pool its own name", quote(text), lines[text])
		case target(body).Kind != yaml.MappingNode:
			l.notAPool(name, target(body))
		case l.refuseSection(name, target(body)):
		default:
			lines[text] = name.Line
			pools = append(pools, l.readPool(name, target(body)))
		}
	}
	if len(pools) == 0 && len(l.errors.list) == 0 {
		l.errorf(root, "the file defines no pool; %s", wantPools)
	}
	return pools
}

func (l *loader) notAPool(name, body *yaml.Node) {
	text := target(name).Value
	if findKey(text) != nil {
		l.errorf(name, "%s is outside any pool; indent it below a pool's name", text)
		return
	}
	l.errorf(name, "%s holds %s; %s", quote(text), kindName(body), wantPools)
}
