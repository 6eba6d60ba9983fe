package manual

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

// terminal is a reader's shell. The manual's addresses become ones that are free, and nothing else is changed.
type terminal struct {
	t         *testing.T
	dir       string
	addresses *strings.Replacer
	input     io.Writer
	pipe      *os.File
	output    *bufio.Reader
}

// newTerminal takes further pairs of an address in the manual and the one that stands for it.
func newTerminal(t *testing.T, standIns ...string) *terminal {
	rig.Need(t, "curl")
	for i, free := range rig.FreeAddresses(t, rig.NewIP(), 3) {
		_, port, _ := net.SplitHostPort(free)
		standIns = append(standIns, []string{":8080", ":10040", ":7946"}[i], ":"+port)
	}
	standIns = append(standIns, "127.0.0.1", rig.NewIP(), "127.0.0.2", rig.NewIP(), "127.0.0.3", rig.NewIP())
	term := &terminal{t: t, dir: t.TempDir(), addresses: strings.NewReplacer(standIns...)}

	programs := t.TempDir()
	must(t, os.Symlink(rig.Binary(t), filepath.Join(programs, "tiercache")))
	shell := exec.Command(rig.Need(t, "bash"), "--norc")
	shell.Dir, shell.SysProcAttr = term.dir, &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	shell.Env = append([]string{
		"PATH=" + programs + ":" + os.Getenv("PATH"), "GORACE=atexit_sleep_ms=0", term.addresses.Replace("TIERCACHE_ADMIN_LISTEN=127.0.0.1:10040"),
	}, bucketKeys...)
	from, to, err := os.Pipe()
	must(t, err)
	defer to.Close()
	shell.Stdout, shell.Stderr, term.pipe, term.output = to, to, from, bufio.NewReader(from)
	term.input, err = shell.StdinPipe()
	must(t, err)
	must(t, shell.Start())
	t.Cleanup(func() {
		_ = syscall.Kill(-shell.Process.Pid, syscall.SIGKILL)
		_ = shell.Wait() // it was killed
		_ = from.SetReadDeadline(time.Now().Add(rig.Timeout))
		_, _ = io.Copy(io.Discard, from) // the nodes hold the pipe until they are gone
		from.Close()
	})
	return term
}

func (term *terminal) run(command string) (output string) {
	term.t.Helper()
	const prompt = "[ready]\n"
	_, err := fmt.Fprintf(term.input, "%s\necho '[ready]'\n", term.addresses.Replace(command))
	must(term.t, err)
	must(term.t, term.pipe.SetReadDeadline(time.Now().Add(2*rig.Timeout)))
	for !strings.HasSuffix(output, prompt) {
		line, err := term.output.ReadString('\n')
		output += line
		if err != nil {
			term.t.Fatalf("$ %s\n%s%v", command, output, err)
		}
	}
	return strings.TrimSuffix(output, prompt)
}

// step is a command after "$ ", with the lines after "> ", and then the beginnings of some lines of its output.
var step = regexp.MustCompile(`(?m)^\$ (.*\n(?:> .*\n)*)((?:[^$\n].*\n)*)`)

func (term *terminal) follow(transcript string) {
	term.t.Helper()
	for _, match := range step.FindAllStringSubmatch(transcript, -1) {
		command := strings.ReplaceAll(match[1], "\n> ", "\n")
		if command == "tiercache status\n" { // a reader is slower than gossip
			rig.Eventually(term.t, "status shows "+match[2], func() bool { return shows(term.run(command), match[2]) })
			continue
		}
		output := term.run(command)
		if !shows(output, match[2]) || strings.Contains(output, "tiercache: ") || strings.Contains(output, "bash: ") {
			term.t.Fatalf("$ %s%s\nThe manual has:\n%s", command, output, match[2])
		}
	}
}

func shows(output, lines string) bool {
	for line := range strings.Lines(lines) {
		if !strings.Contains("\n"+output, "\n"+strings.TrimSpace(line)) {
			return false
		}
	}
	return true
}
