// Package cgroup reads the CPU and memory limits that Linux control groups,
// version 1 or 2, put on this process.
package cgroup

import (
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
)

// Limits holds the tightest limits of the process's group and its ancestors.
// Zero means that there is none, or that none could be read.
type Limits struct {
	CPUs        int // the quota, rounded up to whole CPUs
	MemoryBytes int64
}

// Version 1 has no word for "unlimited" and shows a number close to 2^63.
const unlimitedBytes = 1 << 62

// Read finds the limits in root, the machine's file system.
func Read(root fs.FS) Limits {
	var cpus, memory int64
	for _, dir := range directories(root, "") {
		cpus = tighter(cpus, wholeCPUs(numbers(root, dir, "cpu.max")))
		memory = tighter(memory, byteLimit(numbers(root, dir, "memory.max")))
		// Above this one the kernel kills nobody, but stalls the workers.
		memory = tighter(memory, byteLimit(numbers(root, dir, "memory.high")))
	}
	for _, dir := range directories(root, "cpu") {
		cpus = tighter(cpus, wholeCPUs(numbers(root, dir, "cpu.cfs_quota_us", "cpu.cfs_period_us")))
	}
	for _, dir := range directories(root, "memory") {
		memory = tighter(memory, byteLimit(numbers(root, dir, "memory.limit_in_bytes")))
	}
	return Limits{CPUs: int(cpus), MemoryBytes: memory}
}

func tighter(a, b int64) int64 {
	if a == 0 || b == 0 {
		return max(a, b)
	}
	return min(a, b)
}

func wholeCPUs(quotaAndPeriod []int64) int64 {
	if len(quotaAndPeriod) != 2 {
		return 0
	}
	return (quotaAndPeriod[0]-1)/quotaAndPeriod[1] + 1
}

func byteLimit(limit []int64) int64 {
	if len(limit) != 1 || limit[0] >= unlimitedBytes {
		return 0
	}
	return limit[0]
}

// numbers returns the positive integers in the named files. That leaves out
// "max" and -1, which both stand for no limit.
func numbers(root fs.FS, dir string, names ...string) (found []int64) {
	for _, name := range names {
		for _, word := range strings.Fields(contents(root, path.Join(dir, name))) {
			if n, err := strconv.ParseInt(word, 10, 64); err == nil && n > 0 {
				found = append(found, n)
			}
		}
	}
	return found
}

// contents returns "" for a file that cannot be read, which sets no limit.
func contents(root fs.FS, name string) string {
	data, _ := fs.ReadFile(root, strings.TrimPrefix(name, "/"))
	return string(data)
}

// directories returns where the process's group and its visible ancestors are
// mounted, for a version 1 controller or, given "", for version 2.
func directories(root fs.FS, controller string) (dirs []string) {
	group, ok := ownGroup(root, controller)
	if !ok {
		return nil
	}
	for line := range strings.Lines(contents(root, "/proc/self/mountinfo")) {
		top, mountPoint, ok := parseMount(line, controller)
		if !ok {
			continue
		}
		// A container's mount shows only the groups from top downwards. The
		// path of a group outside the cgroup namespace climbs out with "..".
		below, ok := strings.CutPrefix(group+"/", strings.TrimSuffix(top, "/")+"/")
		if !ok || strings.HasPrefix(below, "../") {
			continue
		}
		for below = path.Clean("/" + below); below != "/"; below = path.Dir(below) {
			dirs = append(dirs, path.Join(mountPoint, below))
		}
		dirs = append(dirs, mountPoint)
	}
	return dirs
}

// ownGroup reads lines such as "4:cpu,cpuacct:/system.slice" and "0::/user.slice".
func ownGroup(root fs.FS, controller string) (string, bool) {
	for line := range strings.Lines(contents(root, "/proc/self/cgroup")) {
		parts := strings.SplitN(strings.TrimSuffix(line, "\n"), ":", 3)
		if len(parts) == 3 && listed(controller, parts[1]) {
			return parts[2], true
		}
	}
	return "", false
}

var mountEscapes = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

// parseMount reads "ID PARENT DEVICE TOP MOUNTPOINT ... - TYPE SOURCE OPTIONS",
// and reports whether it mounts the controller.
func parseMount(line, controller string) (top, mountPoint string, ok bool) {
	before, after, _ := strings.Cut(line, " - ")
	mount, system := strings.Fields(before), strings.Fields(after)
	if len(mount) < 5 || len(system) < 3 {
		return "", "", false
	}
	if controller == "" {
		ok = system[0] == "cgroup2"
	} else {
		ok = system[0] == "cgroup" && listed(controller, system[2])
	}
	return mountEscapes.Replace(mount[3]), mountEscapes.Replace(mount[4]), ok
}

func listed(name, commaSeparated string) bool {
	return slices.Contains(strings.Split(commaSeparated, ","), name)
}
