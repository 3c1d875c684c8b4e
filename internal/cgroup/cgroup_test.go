package cgroup

import (
	"testing"
	"testing/fstest"
)

func TestRead(t *testing.T) {
	const unified = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
	for _, test := range []struct {
		name  string
		files map[string]string
		want  Limits
	}{
		{"no control groups", nil, Limits{}},
		{"v2 container, fractional quota", map[string]string{
			"proc/self/cgroup":         "0::/\n",
			"proc/self/mountinfo":      unified,
			"sys/fs/cgroup/cpu.max":    "150000 100000\n",
			"sys/fs/cgroup/memory.max": "268435456\n",
		}, Limits{CPUs: 2, MemoryBytes: 256 << 20}},
		{"v2 unlimited", map[string]string{
			"proc/self/cgroup":           "0::/a\n",
			"proc/self/mountinfo":        unified,
			"sys/fs/cgroup/a/cpu.max":    "max 100000\n",
			"sys/fs/cgroup/a/memory.max": "max\n",
		}, Limits{}},
		{"v2, the tightest ancestor wins", map[string]string{
			"proc/self/cgroup":             "0::/a/b\n",
			"proc/self/mountinfo":          unified,
			"sys/fs/cgroup/a/cpu.max":      "300000 100000\n",
			"sys/fs/cgroup/a/memory.max":   "9000\n",
			"sys/fs/cgroup/a/b/cpu.max":    "400000 100000\n",
			"sys/fs/cgroup/a/b/memory.max": "5000\n",
			"sys/fs/cgroup/a/c/memory.max": "1\n",
		}, Limits{CPUs: 3, MemoryBytes: 5000}},
		{"v2, throttled before it is killed", map[string]string{
			"proc/self/cgroup":            "0::/a\n",
			"proc/self/mountinfo":         unified,
			"sys/fs/cgroup/a/memory.high": "4096\n",
			"sys/fs/cgroup/a/memory.max":  "8192\n",
		}, Limits{MemoryBytes: 4096}},
		{"v2, moved out of its namespace", map[string]string{
			"proc/self/cgroup":           "0::/../b\n",
			"proc/self/mountinfo":        unified,
			"sys/fs/cgroup/memory.max":   "8192\n",
			"sys/fs/cgroup/b/memory.max": "4096\n",
		}, Limits{}},
		{"v1 container that sees only its own group", map[string]string{
			"proc/self/cgroup": "5:cpuset:/other\n4:cpu,cpuacct:/docker/1\n3:memory:/docker/1\n0::/\n",
			"proc/self/mountinfo": "1 0 0:1 /docker/1 /cg/cpu\\040time rw - cgroup cgroup rw,cpu,cpuacct\n" +
				"2 0 0:2 /docker/1 /cg/memory rw - cgroup cgroup rw,memory\n",
			"cg/cpu time/cpu.cfs_quota_us":    "10000\n",
			"cg/cpu time/cpu.cfs_period_us":   "100000\n",
			"cg/memory/memory.limit_in_bytes": "4096\n",
		}, Limits{CPUs: 1, MemoryBytes: 4096}},
		{"v1 unlimited", map[string]string{
			"proc/self/cgroup":         "4:cpu,memory:/\n",
			"proc/self/mountinfo":      "1 0 0:1 / /cg rw - cgroup cgroup rw,cpu,memory\n",
			"cg/cpu.cfs_quota_us":      "-1\n",
			"cg/cpu.cfs_period_us":     "100000\n",
			"cg/memory.limit_in_bytes": "9223372036854771712\n",
		}, Limits{}},
		{"another group's mount", map[string]string{
			"proc/self/cgroup":    "0::/docker/12\n",
			"proc/self/mountinfo": "garbage\n1 0 0:1 /docker/1 /cg rw - cgroup2 none rw\n",
			"cg/memory.max":       "4096\n",
		}, Limits{}},
	} {
		root := fstest.MapFS{}
		for name, text := range test.files {
			root[name] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := Read(root); got != test.want {
			t.Errorf("%s: got %+v, want %+v", test.name, got, test.want)
		}
	}
}
