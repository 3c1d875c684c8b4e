package config

import (
	"encoding/binary"
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"

	"nuthatch/internal/placement"
)

var notePattern = regexp.MustCompile(`^f:[1-9][0-9]*: [^\n]+$`)

// FuzzParse checks that any input gives either a usable Config or located
// errors, and that the file's encoding makes no difference.
func FuzzParse(f *testing.F) {
	for _, path := range append(glob(f, "testdata/*.yml"), glob(f, "testdata/invalid/*.yml")...) {
		f.Add(read(f, path))
	}
	f.Add([]byte("d: &d {redis: on, hash_tag: {}}\np:\n  <<: [*d]\n  listen: [::1]:1\n  servers:\n  - [::1]:2\n  - /s n\n"))
	f.Add([]byte(encodeUTF16(head, binary.BigEndian)))
	f.Fuzz(func(t *testing.T, data []byte) {
		cfg, err := parseWith("f", data, withoutSecrets) // so that no input opens a file
		if err != nil {
			checkNotes(t, strings.Split(err.Error(), "\n"))
		} else {
			checkNotes(t, cfg.Warnings)
			checkUsable(t, cfg)
		}
		if utf8.Valid(data) && utf16Order(data) == nil && len(data) < maxFileBytes/2 {
			again, errAgain := parseWith("f", []byte(encodeUTF16("\uFEFF"+string(data), binary.LittleEndian)), withoutSecrets)
			if !reflect.DeepEqual(cfg, again) || fmt.Sprint(err) != fmt.Sprint(errAgain) {
				t.Errorf("UTF-8 gave %+v, %v; UTF-16 gave %+v, %v", cfg, err, again, errAgain)
			}
		}
	})
}

func checkNotes(t *testing.T, lines []string) {
	for _, line := range lines {
		if !notePattern.MatchString(line) {
			t.Errorf("message %q has no file and line", line)
		}
	}
}

func checkUsable(t *testing.T, cfg *Config) {
	if len(cfg.Pools) == 0 {
		t.Error("no pool")
	}
	for _, p := range cfg.Pools {
		if p.Listen.Address == "" || len(p.Servers) == 0 || p.ServerConnections < 1 || p.ServerFailureLimit < 1 ||
			p.Timeout < 0 || len(p.Placement.Tag) != 0 && len(p.Placement.Tag) != 2 {
			t.Errorf("unusable pool %+v", *p)
		}
		for i, s := range p.Servers {
			if s.Weight == 0 || (s.Path == "") == (s.Host == "" || s.Port == 0) {
				t.Errorf("unusable server %+v", s)
			}
			if i > 0 && placement.CompareNames(p.Servers[i-1].Name, s.Name) >= 0 {
				t.Errorf("server %q follows %q", s.Name, p.Servers[i-1].Name)
			}
		}
	}
}
