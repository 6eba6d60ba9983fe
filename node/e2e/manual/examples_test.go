package manual

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"tiercache/node/config"
	"tiercache/node/e2e/rig"
)

var (
	namedFile   = regexp.MustCompile(`\b(secret_file|key_file): [^\s,}]+`)
	commandLine = regexp.MustCompile(`(?m)^(?:\$ )?(?:sudo |bin/)?tiercache ([^#|>&\n]*)`)
	setting     = regexp.MustCompile("`([a-z_]+(?:\\.[a-z_0-9]+)+)(?:: [^`]*)?`")
)

var bucketKeys = []string{"AWS_ACCESS_KEY_ID=" + rig.BucketAccessKey, "AWS_SECRET_ACCESS_KEY=" + rig.BucketSecretKey}

func TestEveryWholeConfigurationIsValid(t *testing.T) {
	t.Parallel()
	secret := filepath.Join(t.TempDir(), "secret")
	must(t, os.WriteFile(secret, []byte(strings.Repeat("5a", 32)), 0o600))
	checked := 0
	for _, page := range pages(t) {
		for _, b := range blocksOf(read(t, page)) {
			if b.language != "yaml" || !strings.Contains("\n"+b.text, "\nvhosts:") {
				continue
			}
			checked++
			_, err := config.Parse([]byte(namedFile.ReplaceAllString(b.text, "$1: "+secret)), config.Source{Environ: bucketKeys})
			if err != nil {
				t.Errorf("%s: %v", page, err)
			}
		}
	}
	if checked < 10 {
		t.Errorf("only %d were found", checked)
	}
}

// With --help a command reads its flags, and does nothing else.
func TestEveryCommandAndFlagExists(t *testing.T) {
	t.Parallel()
	var lines []string
	for _, page := range pages(t) {
		for _, b := range blocksOf(read(t, page)) {
			for _, match := range commandLine.FindAllStringSubmatch(b.text, -1) {
				lines = append(lines, match[1])
			}
		}
	}
	if len(lines) < 20 {
		t.Errorf("only %d were found", len(lines))
	}
	slices.Sort(lines)
	for _, line := range slices.Compact(lines) {
		command := exec.Command(rig.Binary(t), append(strings.Fields(line), "--help")...)
		command.Env = []string{"GORACE=atexit_sleep_ms=0"}
		out, err := command.CombinedOutput()
		if err != nil {
			t.Errorf("tiercache %s: %s", line, out)
		}
	}
}

func TestTheGuidesNameOnlyRealSettings(t *testing.T) {
	t.Parallel()
	for _, page := range []string{"docs/troubleshooting.md", "docs/from-nginx-and-varnish.md"} {
		for line := range strings.Lines(prose(t, page)) {
			if cells := strings.Split(line, " | "); len(cells) == 4 {
				line = cells[3] // the others are nginx's and Varnish's
			}
			for _, match := range setting.FindAllStringSubmatch(line, -1) {
				if !slices.ContainsFunc(config.Settings(), func(s config.Setting) bool { return strings.TrimPrefix(s.Key, "vhosts.") == match[1] }) {
					t.Errorf("%s: %s is no setting", page, match[1])
				}
			}
		}
	}
}
