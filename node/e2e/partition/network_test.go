//go:build partition

package partition

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"tiercache/node/e2e/rig"
)

// isolated marks the copy of the test that has a network namespace to itself.
const isolated = "TIERCACHE_PARTITION_ISOLATED"

// TestMain runs the tests again in a new namespace, so that no link, route or rule touches the host's.
func TestMain(m *testing.M) {
	if os.Getenv(isolated) != "" {
		rig.Main(m)
	}
	runtime.LockOSThread() // Pdeathsig goes by the thread
	again := exec.Command("/proc/self/exe", os.Args[1:]...)
	again.Env, again.Stdout, again.Stderr = append(os.Environ(), isolated+"=1"), os.Stdout, os.Stderr
	again.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	if err := again.Start(); err != nil {
		fmt.Fprintln(os.Stderr, "cannot make a network namespace, which needs root:", err)
		os.Exit(1)
	}
	if again.Wait() != nil {
		os.Exit(1)
	}
}

// router is the test's own namespace. It holds the origin and the clients, and forwards between the hosts.
type router struct {
	t       *testing.T
	ip, nft string
	hosts   int
}

// routerIP is the router's address on every link.
const routerIP = "10.0.0.1"

func newRouter(t *testing.T) *router {
	r := &router{t: t, ip: rig.Need(t, "ip"), nft: rig.Need(t, "nft")}
	r.run(r.ip, "link set lo up")
	r.run(r.ip, "address add "+routerIP+"/32 dev lo")
	r.must(os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0o600))
	return r
}

func (r *router) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *router) run(program, arguments string) {
	r.t.Helper()
	if out, err := exec.Command(program, strings.Fields(arguments)...).CombinedOutput(); err != nil {
		r.t.Fatalf("%s %s: %v\n%s", program, arguments, err, out)
	}
}

// onNewHost links a new namespace to the router as 10.side.0.N, and calls start in
// it. The namespace has no name, and ends with the processes started there.
func (r *router) onNewHost(side int, start func(address string)) {
	r.t.Helper()
	r.hosts++
	address, link := fmt.Sprintf("10.%d.0.%d", side, r.hosts), fmt.Sprint("host", r.hosts)

	runtime.LockOSThread()
	home, err := os.Open("/proc/thread-self/ns/net")
	r.must(err)
	defer home.Close()
	r.must(unix.Unshare(unix.CLONE_NEWNET))
	r.run(r.ip, fmt.Sprintf("link add eth0 type veth peer name %s netns /proc/%d/fd/%d", link, os.Getpid(), home.Fd()))
	r.run(r.ip, "link set lo up")
	r.run(r.ip, "link set eth0 up")
	r.run(r.ip, "address add "+address+"/32 dev eth0")
	r.run(r.ip, "route add default via "+routerIP+" dev eth0 onlink")
	host, err := os.Open("/proc/thread-self/ns/net")
	r.must(err)
	defer host.Close()

	r.must(unix.Setns(int(home.Fd()), unix.CLONE_NEWNET))
	r.run(r.ip, "link set "+link+" up")
	r.run(r.ip, "route add "+address+"/32 dev "+link)

	r.must(unix.Setns(int(host.Fd()), unix.CLONE_NEWNET))
	start(address)
	r.must(unix.Setns(int(home.Fd()), unix.CLONE_NEWNET))
	runtime.UnlockOSThread()
}

// cut silently drops every packet between sides 1 and 2. Both still reach the router.
func (r *router) cut() {
	r.run(r.nft, "add table ip cut")
	r.run(r.nft, "add chain ip cut forward { type filter hook forward priority 0 ; }")
	r.run(r.nft, "add rule ip cut forward ip saddr 10.1.0.0/16 ip daddr 10.2.0.0/16 drop")
	r.run(r.nft, "add rule ip cut forward ip saddr 10.2.0.0/16 ip daddr 10.1.0.0/16 drop")
}

func (r *router) mend() { r.run(r.nft, "delete table ip cut") }
