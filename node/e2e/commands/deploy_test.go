package commands

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"tiercache/node/config"
	"tiercache/node/e2e/rig"
	"tiercache/tier/ttl"
)

const repository = "../../../"

func shipped(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(repository + path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestSystemdAcceptsTheUnit(t *testing.T) {
	t.Parallel()
	analyze, path := rig.Need(t, "systemd-analyze"), filepath.Join(t.TempDir(), "tiercache.service")
	verify := func(unit string) (string, error) {
		if err := os.WriteFile(path, []byte(unit), 0o644); err != nil {
			t.Fatal(err)
		}
		out, err := exec.Command(analyze, "verify", path).CombinedOutput()
		return string(out), err
	}
	// It wants the program to exist, and only warns of a key that it does not know.
	unit := strings.ReplaceAll(shipped(t, "deploy/tiercache.service"), "/usr/bin/tiercache", rig.Binary(t))
	if out, err := verify(unit); err != nil || strings.Contains(out, "tiercache") {
		t.Errorf("%v\n%s", err, out)
	}
	if out, _ := verify(strings.Replace(unit, "ProtectHome", "ProtectHouse", 1)); !strings.Contains(out, "tiercache") {
		t.Errorf("a misspelt key went unnoticed: %s", out)
	}
}

func TestTheSocketUnitHoldsThePackagedPort(t *testing.T) {
	t.Parallel()
	c, err := config.Load(config.Source{File: repository + "deploy/debian/tiercache.yaml"})
	if err != nil {
		t.Fatal(err)
	}
	held := regexp.MustCompile(`(?m)^Listen.*`).FindAllString(shipped(t, "deploy/tiercache.socket"), -1)
	if !slices.Equal(held, []string{"ListenStream=" + c.Listen[0]}) || !strings.Contains(shipped(t, "deploy/debian/nfpm.yaml"), "deploy/tiercache.socket") {
		t.Errorf("the unit holds %q, or is not packaged", held)
	}
	dir := t.TempDir()
	for _, name := range []string{"/tiercache.service", "/tiercache.socket"} {
		unit := strings.ReplaceAll(shipped(t, "deploy"+name), "/usr/bin/tiercache", rig.Binary(t))
		if err := os.WriteFile(dir+name, []byte(unit), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	out, err := exec.Command(rig.Need(t, "systemd-analyze"), "verify", dir+"/tiercache.socket").CombinedOutput()
	if err != nil || strings.Contains(string(out), "tiercache") {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestPackagedConfigurationFitsTheUnit(t *testing.T) {
	t.Parallel()
	c, err := config.Load(config.Source{File: repository + "deploy/debian/tiercache.yaml"})
	if err != nil {
		t.Fatal(err)
	}
	unit := shipped(t, "deploy/tiercache.service")
	for directive, path := range map[string]string{"State": c.DataDir + "/", "Cache": c.Store.Disks[0].Path, "Logs": c.Log.Access} {
		under := map[string]string{"State": "/var/lib", "Cache": "/var/cache", "Logs": "/var/log"}[directive] + "/tiercache/"
		if !strings.HasPrefix(path, under) || !strings.Contains(unit, "\n"+directive+"Directory=tiercache\n") {
			t.Errorf("the unit cannot write %s", path)
		}
	}
	if stop, _ := time.ParseDuration(regexp.MustCompile(`TimeoutStopSec=(\S+)`).FindStringSubmatch(unit)[1]); stop <= time.Minute+c.ShutdownTimeout {
		t.Errorf("systemd would kill a draining node after %s, which leaves no minute for shutdown_delay", stop)
	}
	if rotated, _ := filepath.Match(strings.Fields(shipped(t, "deploy/debian/logrotate"))[0], c.Log.Access); !rotated {
		t.Errorf("%s is not rotated", c.Log.Access)
	}
	for _, address := range append(c.Listen, c.Admin.Listen) {
		if !strings.HasPrefix(address, "127.0.0.1:") {
			t.Errorf("an unedited node would be open to the network on %s", address)
		}
	}
}

func TestShippedConfigurationsUseThePresetWeb(t *testing.T) {
	t.Parallel()
	for _, path := range []string{"configs/single.yaml", "configs/cluster.yaml", "configs/full.yaml", "deploy/debian/tiercache.yaml", "deploy/docker/tiercache.yaml"} {
		c, err := config.Load(config.Source{File: repository + path, Environ: []string{"TIERCACHE_CLUSTER_SECRET=" + rig.Secret}})
		if err != nil || c.Vhosts[0].TTL.Policy != ttl.Standard || len(c.ManagedByDefault) > 0 {
			t.Errorf("%s does not: %v", path, err)
		}
	}
}

func TestOnlyANewInstallationGetsThePackagedConfiguration(t *testing.T) {
	t.Parallel()
	const template, installed = "/usr/share/tiercache/tiercache.yaml", "/etc/tiercache/tiercache.yaml"
	if contents := shipped(t, "deploy/debian/nfpm.yaml"); strings.Contains(contents, installed) || !strings.Contains(contents, "dst: "+template) {
		t.Errorf("the package must hold %s, and not %s", template, installed)
	}
	for _, c := range []struct{ oldVersion, before, after string }{{"", "", "packaged"}, {"", "own", "own"}, {"1.0.0", "own", "own"}, {"1.0.0", "", ""}} {
		root := t.TempDir()
		for _, dir := range []string{"/etc", "/usr/share", "/var/lib", "/var/cache", "/var/log"} {
			if err := os.MkdirAll(root+dir+"/tiercache", 0o755); err != nil {
				t.Fatal(err)
			}
		}
		for path, text := range map[string]string{template: "packaged", installed: c.before} {
			if text != "" && os.WriteFile(root+path, []byte(text), 0o600) != nil {
				t.Fatal("cannot write", path)
			}
		}
		// The script's paths lead into root, and it finds its user and permissions already there.
		script := "getent() { :; }\n" + strings.ReplaceAll(shipped(t, "deploy/debian/postinst"), "dpkg-statoverride", "true")
		script = regexp.MustCompile(` /(etc|usr|var|run)/`).ReplaceAllString(script, " "+root+"/$1/")
		out, err := exec.Command("sh", "-c", script, "postinst", "configure", c.oldVersion).CombinedOutput()
		if after, _ := os.ReadFile(root + installed); err != nil || string(after) != c.after {
			t.Errorf("%+v left %q: %v\n%s", c, after, err, out)
		}
	}
}

func TestPackagedCommentsAreValidSettings(t *testing.T) {
	t.Parallel()
	text := regexp.MustCompile(`(?m)^#(cluster:|  )`).ReplaceAllString(shipped(t, "deploy/debian/tiercache.yaml"), "$1")
	var environ []string
	for _, match := range regexp.MustCompile(`(?m)^#(TIERCACHE_.*)`).FindAllStringSubmatch(shipped(t, "deploy/debian/default"), -1) {
		environ = append(environ, match[1])
	}
	c, err := config.Parse([]byte(withSecret(t, text)), config.Source{Environ: environ})
	if err != nil || !c.Clustered() || c.Role != config.Child || c.Name != "edge-1" || c.Cluster.Advertise == "" {
		t.Fatalf("%v, with %v", err, environ)
	}
}

func withSecret(t *testing.T, text string) string {
	return strings.ReplaceAll(text, "/etc/tiercache/secret", writeFile(t, rig.Secret))
}

func TestDeploymentGuideConfigurationIsValid(t *testing.T) {
	t.Parallel()
	_, rest, _ := strings.Cut(shipped(t, "docs/deployment.md"), "```yaml\n")
	text, _, _ := strings.Cut(rest, "```")
	for _, role := range []string{config.Child, config.Parent} {
		if c, err := config.Parse([]byte(withSecret(t, text)), config.Source{Role: role}); err != nil || !c.Clustered() {
			t.Errorf("as a %s: %v", role, err)
		}
	}
}

func TestComposeNodesFormOneCluster(t *testing.T) {
	t.Parallel()
	var compose struct {
		Services map[string]struct {
			Environment map[string]string
			Ports       []string
		}
		Configs map[string]struct{ File string }
	}
	text := regexp.MustCompile(`\$\{.*\}`).ReplaceAllString(shipped(t, "deploy/compose.yaml"), rig.Secret)
	if err := yaml.Unmarshal([]byte(text), &compose); err != nil {
		t.Fatal(err)
	}
	var roles []string
	for name, service := range compose.Services {
		if name == "origin" {
			continue
		}
		source := config.Source{File: repository + "deploy/" + compose.Configs["tiercache"].File}
		for key, value := range service.Environment {
			source.Environ = append(source.Environ, key+"="+value)
		}
		c, err := config.Load(source)
		if err != nil || c.Name != name || !c.Clustered() || c.Admin.Token == "" {
			t.Fatalf("%s: %v", name, err)
		}
		for _, seed := range c.Cluster.Join {
			if _, found := compose.Services[seed]; !found {
				t.Errorf("%s joins %s, which is no service", name, seed)
			}
		}
		for _, published := range service.Ports {
			if port := published[strings.LastIndex(published, ":"):]; port != c.Listen[0] && port != c.Admin.Listen {
				t.Errorf("%s does not listen on %s", name, published)
			}
		}
		roles = append(roles, c.Role)
	}
	if slices.Sort(roles); fmt.Sprint(roles) != "[child child parent parent]" {
		t.Errorf("the roles are %v", roles)
	}
}
