// Package rig runs nodes, clusters and origins for scenarios: as real processes,
// or inside the test where it must hold the clock. All traffic stays on loopback.
package rig

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// Timeout bounds every wait. It is long because a loaded machine is slow, and costs nothing when all is well.
const Timeout = 40 * time.Second

// buildDir holds the binaries that this run has built. Main removes it.
var buildDir string

var makeBuildDir = sync.OnceValues(func() (_ string, err error) {
	buildDir, err = os.MkdirTemp("", "tiercache-build-")
	return buildDir, err
})

// Main is a scenario package's TestMain.
func Main(m *testing.M) {
	// The first use of a process clones this one without ForkLock, and the clone would hold the ports of FreeAddresses.
	if self, err := os.FindProcess(os.Getpid()); err == nil {
		_ = self.Release()
	}
	status := m.Run()
	if buildDir != "" {
		os.RemoveAll(buildDir)
	}
	os.Exit(status)
}

// Binary returns the path of tiercache: TIERCACHE_BINARY, or else one built now, with the race detector if the test has it.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

var build = sync.OnceValues(func() (string, error) {
	if path := os.Getenv("TIERCACHE_BINARY"); path != "" {
		return path, nil
	}
	dir, err := makeBuildDir()
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, "tiercache")
	out, err := exec.Command("go", "build", fmt.Sprintf("-race=%t", Race()), "-o", path, "tiercache/cmd/tiercache").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("go build: %w\n%s", err, out)
	}
	return path, nil
})

// Race reports whether the race detector is on. Memory figures mean nothing then.
func Race() bool {
	info, _ := debug.ReadBuildInfo()
	return slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// Long reports whether scenarios should run at their full size, as make long has them.
func Long() bool { return os.Getenv("TIERCACHE_LONG") != "" }

// Need returns the path of an outside program. Without it the test skips, or in CI fails.
func Need(t testing.TB, program string) string {
	t.Helper()
	for _, name := range []string{program, "/usr/sbin/" + program} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	skipUnlessCI(t, program+" is not installed")
	return ""
}

// NeedFile is Need for a file or a directory that a package installs.
func NeedFile(t testing.TB, path string) string {
	t.Helper()
	_, err := os.Stat(path)
	if err != nil {
		skipUnlessCI(t, path+" is not installed")
	}
	return path
}

// skipUnlessCI ends a test that cannot run here. In CI that is a failure, lest it go unnoticed.
func skipUnlessCI(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// Eventually waits until holds does.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Timeout); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

var (
	network = 1 + rand.Uint32N(250)
	hosts   atomic.Uint32
	offset  = rand.Uint32()
)

// NewIP returns a loopback address of the caller's own. No outgoing connection
// starts from it, so a port that was free there stays free, across restarts too.
func NewIP() string {
	n := hosts.Add(1) + offset%60000
	return fmt.Sprintf("127.%d.%d.%d", network, n/250%250, 1+n%250)
}

// FreeAddresses returns different free ports on an IP.
func FreeAddresses(t testing.TB, ip string, count int) []string {
	t.Helper()
	// A process forked meanwhile would hold the ports until its exec.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	addresses := make([]string, count)
	for i := range addresses {
		l, err := net.Listen("tcp", ip+":0")
		if err != nil {
			t.Fatal(err)
		}
		defer l.Close()
		addresses[i] = l.Addr().String()
	}
	return addresses
}

// Clock is the cache's time for nodes that run inside the test. It moves only when told.
type Clock struct{ nanoseconds atomic.Int64 }

// NewClock starts at the current whole second.
func NewClock() *Clock {
	c := new(Clock)
	c.nanoseconds.Store(time.Now().Truncate(time.Second).UnixNano())
	return c
}

// Now reads the clock.
func (c *Clock) Now() time.Time { return time.Unix(0, c.nanoseconds.Load()) }

// Advance moves the clock on.
func (c *Clock) Advance(d time.Duration) { c.nanoseconds.Add(int64(d)) }
