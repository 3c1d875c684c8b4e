package testbed

import (
	"os"
	"strings"
	"testing"
)

func TestTheEnvironmentNamesAnotherServer(t *testing.T) {
	for line, want := range map[string]Release{
		"Redis server v=7.4.1 sha=00000000:0":  {"redis", 7, 4, 1},
		"Server v=7.2.5 sha=00000000:0":        {"valkey", 7, 2, 5},
		"Valkey server v=8.0.1 sha=00000000:0": {"valkey", 8, 0, 1},
	} {
		path := WriteFile(t, "other-server", "#!/bin/sh\necho "+line+"\n")
		Check(t, os.Chmod(path, 0o700))
		t.Setenv("NUTHATCH_TEST_REDIS_SERVER", path)
		got := RedisRelease(t)
		if got != want || !got.AtLeast(6, 9) || !got.AtLeast(want.Major, want.Minor) || got.AtLeast(want.Major, want.Minor+1) {
			t.Errorf("%q is taken for %v, want %v and no later", line, got, want)
		}
	}

	t.Setenv("NUTHATCH_TEST_REDIS_SERVER", Unix(t).Path)
	if err := Run(func(t T) { StartRedis(t, ServerOptions{}) }); err == nil || !strings.Contains(err.Error(), "NUTHATCH_TEST_REDIS_SERVER") {
		t.Errorf("a missing server gave %v, want an error that names the variable", err)
	}
}

func TestAReleaseIsWhatTheServerReports(t *testing.T) {
	name, version, _ := strings.Cut(RedisRelease(t).String(), " ")
	if info := StartRedis(t, ServerOptions{}).Do("INFO", "server"); !strings.Contains(info, name+"_version:"+version+"\r") {
		t.Errorf("%s %s reports %s", name, version, info)
	}
	_, version, _ = strings.Cut(MemcachedRelease(t).String(), " ")
	StartMemcached(t, ServerOptions{}).Dial().Exchange("version\r\n", "VERSION "+version)
}
