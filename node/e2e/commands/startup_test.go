package commands

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"tiercache/node/e2e/rig"
)

// awaitReady polls a node that the rig did not start.
func awaitReady(t *testing.T, admin string) {
	t.Helper()
	rig.Eventually(t, "the node is ready", func() bool { return get("http://"+admin+"/readyz", admin).Status == http.StatusOK })
}

func get(url, host string) rig.Reply {
	req, err := http.NewRequest(http.MethodGet, url, nil)
	if err != nil {
		return rig.Reply{Err: err}
	}
	req.Host, req.Close = host, true
	return rig.Read(rig.NewClient().Do(req)) //nolint:bodyclose // Read closes it
}

func TestServeNeedsOnlyAnOrigin(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Host) })
	ports := rig.FreeAddresses(t, rig.NewIP(), 2)
	cmd := command(t, "serve", "--origin", "http://"+origin.Addr, "--listen", ports[0], "--admin", ports[1])
	wait := start(t, cmd)
	awaitReady(t, ports[1])
	for _, result := range []string{"TCP_MISS", "TCP_HIT"} {
		for _, host := range []string{"one.test", "two.test"} {
			if reply := get("http://"+ports[0]+"/", host); reply.Result() != result || reply.Body != host {
				t.Fatalf("%s, expecting %s: %+v", host, result, reply)
			}
		}
	}
	run(t, "status", "--admin", ports[1]).expect(0, `^1 node, no problems$`)
	_ = cmd.Process.Signal(syscall.SIGTERM)
	wait().expect(0)
	if _, err := os.Stat(filepath.Join(cmd.Dir, "tiercache-data", "cache")); err != nil {
		t.Error(err)
	}
}

func TestStartUpStopsWithOneClearLine(t *testing.T) {
	t.Parallel()
	taken, err := net.Listen("tcp", rig.NewIP()+":0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { taken.Close() })
	busy, file := taken.Addr().String(), writeFile(t, "")
	for name, c := range map[string]struct{ config, env, want string }{
		"misspelt key":        {config: "store: {memroy: 64MiB}", want: `:1: store.memroy: unknown key.*"memory"`},
		"bad duration":        {config: "shutdown_timeout: soon", want: `:1: shutdown_timeout: expected a duration.*"soon"`},
		"service port in use": {env: "TIERCACHE_LISTEN=" + busy, want: `listen: .*` + busy + `: address already in use`},
		"admin port in use":   {env: "TIERCACHE_ADMIN_LISTEN=" + busy, want: `admin.listen: .*` + busy + `: address already in use`},
		"gossip port in use":  {config: "cluster: {secret: " + rig.Secret + "}", env: "TIERCACHE_CLUSTER_LISTEN=" + busy, want: `cluster.listen: .*address already in use`},
		// Permissions would not stop root, but these stop anyone.
		"disk under a file":   {config: "store: {disks: [{path: " + file + "/disk, size: 8MiB}]}", want: `disk.*` + file + `.*not a directory`},
		"unwritable disk":     {config: "store: {disks: [{path: /proc/self, size: 8MiB}]}", want: `disk.*/proc/self`},
		"unwritable data_dir": {env: "TIERCACHE_DATA_DIR=" + file + "/data", want: `data_dir.*` + file + `.*not a directory`},
		"unwritable log":      {config: "log: {access: " + file + "/log}", want: `log.access.*` + file},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ports := rig.FreeAddresses(t, rig.NewIP(), 4)
			cmd := command(t, "serve", "-c", writeFile(t, c.config+"\n"+rig.Site(unusedAddress(t))))
			cmd.Env = append(cmd.Env, "TIERCACHE_LISTEN="+ports[0], "TIERCACHE_ADMIN_LISTEN="+ports[1],
				"TIERCACHE_CLUSTER_LISTEN="+ports[2], "TIERCACHE_CLUSTER_PEER_LISTEN="+ports[3])
			if c.env != "" {
				cmd.Env = append(cmd.Env, c.env)
			}
			start(t, cmd)().expect(1, `\Atiercache: .*`+c.want+`.*\n\z`)
		})
	}
}

func TestCheckListsEveryMistake(t *testing.T) {
	t.Parallel()
	site := rig.Site(unusedAddress(t))
	cmd := command(t, "check", "-c", writeFile(t, site), "--role", "parent")
	start(t, cmd)().expect(0, `^OK: a parent with 1 vhost`)
	if made, _ := os.ReadDir(cmd.Dir); len(made) > 0 {
		t.Errorf("check made %v", made)
	}
	file := writeFile(t, "lisen: [':80']\nstore: {memory: lots}\n"+site)
	run(t, "check", "-c", file).expect(1, `^`+file+`:1: lisen: unknown key.*"listen"`, `^`+file+`:2: store.memory: expected a size`)
	run(t, "check", "-c", "absent.yaml").expect(1, `absent.yaml.*no such file`)
}

func TestKeygenAndVersion(t *testing.T) {
	t.Parallel()
	secret := run(t, "keygen").expect(0, `\Atc[0-9a-f]{64}\n\z`).stdout
	if run(t, "keygen").stdout == secret {
		t.Error("the same secret twice")
	}
	run(t, "check", "-c", writeFile(t, "cluster: {secret_file: "+writeFile(t, secret)+"}\n"+rig.Site(unusedAddress(t)))).expect(0)
	run(t, "version").expect(0, `\Atiercache \S+\n\z`)
}

func TestDemoLinesShowAMissAHitAPurgeAndAMiss(t *testing.T) {
	t.Parallel()
	rig.Need(t, "curl")
	cmd, files := command(t, "demo"), t.TempDir()
	cmd.Env = append(cmd.Env, "TMPDIR="+files)
	out, err := cmd.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	wait := start(t, cmd)
	var shown string
	var curls, responses []string
	for lines := bufio.NewScanner(out); lines.Scan() && !strings.HasPrefix(lines.Text(), "Ctrl-C"); {
		if shown += lines.Text() + "\n"; strings.HasPrefix(lines.Text(), "  curl ") {
			curls = append(curls, lines.Text())
		}
	}
	wants := []string{`X-Cache: TCP_MISS`, `X-Cache: TCP_HIT`, `(?s)"status": "OK".*"Count": 2`, `X-Cache: TCP_MISS`}
	if len(curls) != len(wants) {
		t.Fatalf("the demo printed:\n%s", shown)
	}
	for i, line := range curls {
		curl := exec.CommandContext(t.Context(), "sh", "-c", line)
		curl.Env = []string{"PATH=" + os.Getenv("PATH")}
		response, err := curl.Output()
		if err != nil || !regexp.MustCompile(wants[i]).Match(response) {
			t.Fatalf("%s: %v\n%s", line, err, response)
		}
		_, body, _ := strings.Cut(string(response), "\r\n\r\n")
		responses = append(responses, body)
	}
	if responses[0] != responses[1] || responses[0] == responses[3] {
		t.Errorf("the bodies were %q", responses)
	}
	nodes := regexp.MustCompile(`(?m)^  \S+ +(http://\S+) +admin (http://\S+)$`).FindAllStringSubmatch(shown, -1)
	asked := slices.IndexFunc(nodes, func(n []string) bool { return strings.Contains(curls[0], n[1]+"/") })
	purged := slices.IndexFunc(nodes, func(n []string) bool { return strings.Contains(curls[2], n[2]+"/") })
	if len(nodes) != 4 || asked < 0 || purged < 0 || asked == purged {
		t.Errorf("the purge does not go through another node:\n%s", shown)
	}
	during, _ := os.ReadDir(files)
	_ = cmd.Process.Signal(syscall.SIGINT)
	wait().expect(0)
	after, _ := os.ReadDir(files)
	if beside, _ := os.ReadDir(cmd.Dir); len(during) == 0 || len(after)+len(beside) > 0 {
		t.Errorf("its files were %v, and it left %v and %v", during, after, beside)
	}
}
