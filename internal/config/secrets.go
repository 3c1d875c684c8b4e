package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// A loadMode says whether the files and variables that a configuration names are read.
type loadMode bool

const (
	withSecrets    loadMode = false
	withoutSecrets loadMode = true
)

// unread stands for a password that was not read. That a pool has one decides
// which database it uses.
const unread Secret = "(not read)"

var variableName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)

func isSecretKey(name string) bool {
	key := findKey(name)
	return key != nil && key.secret || name == "password" || name == "password_sha256"
}

// passwordKeys lists the keys that can supply one password. Each source has a
// key of its own, so that no literal password is ever taken for a reference.
func passwordKeys(literal string) []string {
	return []string{literal, literal + "_file", literal + "_env"}
}

// checkCredentials allows one source for a password, and no user without one.
func (c combination) checkCredentials(userKey, passwordKey string) {
	first := ""
	for _, key := range passwordKeys(passwordKey) {
		c.refuse(key, first != "", "and "+first+" both give the password; keep one of the two")
		if first == "" && c.given[key] != nil {
			first = key
		}
	}
	c.refuse(userKey, first == "", fmt.Sprintf("has no password; add %s, %[1]s_file or %[1]s_env", passwordKey))
}

// passwordFile drops one line ending, since most ways of writing a file add one.
func (v value) passwordFile() Secret {
	data, ok := v.file("a file that holds the password")
	if v.loader.mode == withoutSecrets {
		return unread
	}
	text, cut := strings.CutSuffix(string(data), "\n")
	if cut {
		text = strings.TrimSuffix(text, "\r")
	}
	switch {
	case ok && text == "":
		v.errorf("%s: %s is empty; write the password to it, or remove the key", v.key, v)
	case isMarked(text):
		v.warnf("%s: %s starts with a byte-order mark, which is taken as part of the password; save it as UTF-8 without one", v.key, v)
	case strings.Contains(text, "\n"):
		v.warnf("%s: %s has several lines, which are all taken as one password", v.key, v)
	}
	return Secret(text)
}

func (v value) passwordEnv() Secret {
	const want = "the name of an environment variable, such as REDIS_PASSWORD, with no $"
	name, ok := v.text(want)
	if ok && !variableName.MatchString(name) {
		// It is not shown, because it may be the password itself.
		v.errorf("%s has something other than a name; want %s", v.key, want)
		return ""
	}
	if !ok || v.loader.mode == withoutSecrets {
		return unread
	}
	text, set := os.LookupEnv(name)
	if !set {
		v.errorf("%s: the environment variable %s is not set", v.key, v)
	} else if text == "" {
		v.errorf("%s: the environment variable %s is empty", v.key, v)
	}
	return Secret(text)
}

// file returns what the file that v names holds, which the caller borrows. ok is
// false after an error, and when secrets are not being read.
func (v value) file(what string) (data []byte, ok bool) {
	l := v.loader
	if text := v.node.Value; strings.Contains(text, "\n") || strings.Contains(text, "-----BEGIN") {
		v.errorf("%s has the contents of a file; want the path of %s", v.key, what)
		return nil, false
	}
	path, ok := v.text("the path of " + what)
	if !ok || l.mode == withoutSecrets {
		return nil, false
	}
	origin := ""
	if !filepath.IsAbs(path) {
		path, origin = filepath.Join(l.dir, path), " (a relative path starts from the directory of this file)"
	}
	if data, ok = l.contents[path]; ok {
		return data, true
	}
	if l.before == nil {
		l.before = map[string]fs.FileInfo{}
	}
	l.before[path], _ = os.Stat(path) // reading reports any error
	data, err := readRegularFile(path)
	if err != nil {
		v.errorf("%s: cannot read %s: %v%s", v.key, v, withoutPath(err), origin)
		return nil, false
	}
	l.contents[path], l.files = data, append(l.files, path)
	return data, true
}

// readRegularFile refuses a pipe or a device, on which a reload could hang.
func readRegularFile(path string) ([]byte, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, errors.New("it is not a regular file")
	case info.Size() > maxFileBytes:
		return nil, errors.New("it is larger than " + FormatSize(maxFileBytes))
	}
	return readFile(path)
}

// absolute leaves symbolic links alone, so that a path still means the current
// file after one of them is swapped.
func absolute(path string) string {
	if whole, err := filepath.Abs(path); err == nil {
		return whole
	}
	return path
}
