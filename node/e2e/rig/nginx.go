package rig

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// Nginx is nginx serving a directory, as an origin that was not written for the test.
type Nginx struct {
	Addr string

	t       testing.TB
	program string
	dir     string
	process *exec.Cmd
}

const nginxConfig = `daemon off; master_process off; pid nginx.pid; error_log error.log;
events { worker_connections 1024; }
http {
  log_format sent '$request_uri $status $body_bytes_sent';
  access_log access.log sent; sendfile on; keepalive_requests 100000;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
  server { listen %s; root %q; %s }
}
`

// StartNginx serves root until the test ends. Directives go in its server block.
func StartNginx(t testing.TB, root, directives string) *Nginx {
	t.Helper()
	n := &Nginx{Addr: FreeAddresses(t, NewIP(), 1)[0], t: t, program: Need(t, "nginx"), dir: t.TempDir()}
	if err := os.WriteFile(filepath.Join(n.dir, "nginx.conf"), fmt.Appendf(nil, nginxConfig, n.Addr, root, directives), 0o600); err != nil {
		t.Fatal(err)
	}
	n.Start()
	t.Cleanup(n.Stop)
	return n
}

// Start runs it again after Stop.
func (n *Nginx) Start() {
	n.t.Helper()
	n.process = exec.Command(n.program, "-p", n.dir, "-e", "error.log", "-c", "nginx.conf")
	n.process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := n.process.Start(); err != nil {
		n.t.Fatal(err)
	}
	Eventually(n.t, "nginx listens", func() bool {
		c, err := net.Dial("tcp", n.Addr)
		return err == nil && c.Close() == nil
	})
}

// Stop ends it at once.
func (n *Nginx) Stop() {
	if n.process != nil {
		_ = n.process.Process.Kill()
		_ = n.process.Wait()
		n.process = nil
	}
}

// Sent is one line of the access log.
type Sent struct {
	Target string
	Status int
	Bytes  int64
}

// Log lists the responses that it has finished.
func (n *Nginx) Log() []Sent {
	data, _ := os.ReadFile(filepath.Join(n.dir, "access.log"))
	var all []Sent
	for line := range strings.Lines(string(data)) {
		var s Sent
		if _, err := fmt.Sscan(line, &s.Target, &s.Status, &s.Bytes); err == nil {
			all = append(all, s)
		}
	}
	return all
}
