package memory

import (
	"io/fs"
	"math"
	"path"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
)

// noLimit is below the various huge numbers by which cgroup v1 and the runtime say that there is none.
const noLimit = math.MaxInt64 / 2

// Limit is the lowest of GOMEMLIMIT and the limits of the process's cgroup and those above it.
// Root stands for the file system's root.
func Limit(root fs.FS) (bytes int64, limited bool) {
	bytes = debug.SetMemoryLimit(-1)
	for line := range strings.Lines(readText(root, "/proc/self/cgroup")) {
		fields := strings.SplitN(strings.TrimSuffix(line, "\n"), ":", 3)
		switch {
		case len(fields) < 3:
		case fields[1] == "":
			bytes = min(bytes, cgroupV2.limit(root, fields[2]))
		case hasMemory(fields[1]):
			bytes = min(bytes, cgroupV1.limit(root, fields[2]))
		}
	}
	return bytes, bytes < noLimit
}

// hierarchy is one version of cgroups.
type hierarchy struct {
	fileSystem string
	files      []string // that hold a limit
}

var (
	cgroupV1 = hierarchy{"cgroup", []string{"memory.limit_in_bytes", "memory.stat"}}
	cgroupV2 = hierarchy{"cgroup2", []string{"memory.max", "memory.high"}}

	mountEscapes = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)
)

func hasMemory(list string) bool { return slices.Contains(strings.Split(list, ","), "memory") }

// limit looks in every mount that shows the group. A container's mount begins below the hierarchy's top.
func (h hierarchy) limit(root fs.FS, group string) int64 {
	lowest := int64(noLimit)
	for line := range strings.Lines(readText(root, "/proc/self/mountinfo")) {
		before, after, _ := strings.Cut(line, " - ")
		mount, source := strings.Fields(before), strings.Fields(after)
		if len(mount) < 5 || len(source) < 3 || source[0] != h.fileSystem || h.fileSystem == cgroupV1.fileSystem && !hasMemory(source[2]) {
			continue
		}
		top, mountPoint := mountEscapes.Replace(mount[3]), mountEscapes.Replace(mount[4])
		below, shown := strings.CutPrefix(group+"/", strings.TrimSuffix(top, "/")+"/")
		if !shown {
			continue
		}
		for dir := path.Clean("/" + below); ; dir = path.Dir(dir) {
			for _, file := range h.files {
				lowest = min(lowest, parseLimit(readText(root, path.Join(mountPoint, dir, file))))
			}
			if dir == "/" {
				break
			}
		}
	}
	return lowest
}

// parseLimit reads a file of one number, or v1's memory.stat, which knows of groups above the mount too.
func parseLimit(text string) int64 {
	if _, rest, found := strings.Cut(text, "hierarchical_memory_limit "); found {
		text, _, _ = strings.Cut(rest, "\n")
	}
	bytes, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	if err != nil || bytes <= 0 {
		return noLimit
	}
	return bytes
}

// readText gives "" for a file that cannot be read, which sets no limit.
func readText(root fs.FS, name string) string {
	data, _ := fs.ReadFile(root, strings.TrimPrefix(name, "/"))
	return string(data)
}
