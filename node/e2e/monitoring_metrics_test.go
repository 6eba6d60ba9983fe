package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"tiercache/node/config"
	"tiercache/node/e2e/rig"
)

const (
	alertRules       = "../../deploy/prometheus/alerts.yml"
	alertRulesTest   = "../../deploy/prometheus/alerts_test.yml"
	grafanaDashboard = "../../deploy/grafana/tiercache.json"
	monitoringPage   = "../../docs/monitoring.md"
)

func runPromtool(t *testing.T, input string, arguments ...string) {
	t.Helper()
	command := exec.Command(rig.Need(t, "promtool"), arguments...)
	command.Stdin = strings.NewReader(input)
	if out, err := command.CombinedOutput(); err != nil {
		t.Errorf("promtool %v: %v\n%s", arguments, err, out)
	}
}

func projectFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestMetricsDescribeTheCluster(t *testing.T) {
	t.Parallel()
	origin, dead := rig.StartOrigin(t, echoPath), rig.StartOrigin(t, echoPath)
	dead.Stop()
	// Certificates of both sources have series. Without a TLS port nothing is ordered.
	own := rig.NewCertificate(t, "own.test")
	certificates := fmt.Sprintf("tls: {certificates: [{cert: %s, key: %s}], acme: {accept_terms: on, directory: 'https://%s/'}}", own.Cert, own.Key, dead.Addr)
	c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: rig.Site(origin.Addr+", "+dead.Addr, "origin: {exclusion: 1}") + certificates})
	parent, child := c.Parents[0], c.Children[0]
	rig.Eventually(t, "the nodes have compared journals", func() bool {
		_, found := scrapeMetrics(parent)["tiercache_purge_contact_age_seconds"]
		return found
	})
	before := scrapeMetrics(parent)
	for i := range 10 {
		child.Get(fmt.Sprintf("/%d", i))
		parent.Get("/", fmt.Sprintf("Host: stranger-%d.test", i))
	}
	child.Invalidate("purge?url=shop.test/1")
	disk := parent.DataDir() + "/cache"
	parent.Admin("/command/unmount?disk=" + disk)

	for n, want := range map[*rig.Node]map[string]float64{
		parent: {
			`build_info{node="parent-1",role="parent",version="1.0.0"}`: 1, "ready": 1, "key_share_ratio": 1, "purge_applied_total": 1,
			`members{role="child",state="alive"}`: 1, `members{role="parent",state="alive"}`: 1, `members{role="parent",state="failed"}`: 0,
			`upstream_bytes_total{upstream="origin",vhost="shop.test"}`:                  20,
			`origin_up{address="` + origin.Addr + `",standby="false",vhost="shop.test"}`: 1,
			`origin_up{address="` + dead.Addr + `",standby="false",vhost="shop.test"}`:   0,
			`origin_failures_total{cause="connect-failed",vhost="shop.test"}`:            1,
			`disk_state{path="` + disk + `",state="Unmounted"}`:                          1,
			`disk_state{path="` + disk + `",state="Normal"}`:                             0,
			`requests_total{result="TCP_ERROR",vhost="(none)"}`:                          10,
		},
		child: {
			"key_share_ratio": 0, "purge_calls_total": 1, "purge_caught_up": 1,
			`upstream_bytes_total{upstream="peer",vhost="shop.test"}`: 20, `upstream_bytes_total{upstream="origin",vhost="shop.test"}`: 0,
		},
	} {
		samples := scrapeMetrics(n)
		for name, value := range want {
			if got, found := samples["tiercache_"+name]; !found || got != value {
				t.Errorf("%s: %s is %v (present: %t), want %v", n.Name, name, got, found, value)
			}
		}
	}
	if after := scrapeMetrics(parent); !maps.EqualFunc(before, after, func(float64, float64) bool { return true }) {
		t.Errorf("requests changed the set of series, from %d to %d", len(before), len(after))
	}

	text, names := parent.Admin("/metrics").Body, regexp.MustCompile(`\b(tiercache|process)_[a-z_]+`)
	for _, path := range []string{alertRules, grafanaDashboard} {
		for _, name := range names.FindAllString(projectFile(t, path), -1) {
			if !strings.Contains(text, "\n"+name+" ") && !strings.Contains(text, "\n"+name+"{") {
				t.Errorf("%s uses %s, which is not served", path, name)
			}
		}
	}
	page := projectFile(t, monitoringPage)
	for _, match := range regexp.MustCompile(`# TYPE tiercache_(\w+)`).FindAllStringSubmatch(text, -1) {
		if !strings.Contains(page, "`"+match[1]+"`") {
			t.Errorf("%s does not list %s", monitoringPage, match[1])
		}
	}
	runPromtool(t, text, "check", "metrics")
}

func TestWarmUpQuestionsAreNoErrors(t *testing.T) {
	t.Parallel()
	c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: rig.Site(rig.StartOrigin(t, echoPath).Addr)})
	c.Add(config.Parent)
	for i := range 40 {
		c.Children[0].Get(fmt.Sprintf("/%d", i))
	}
	samples := scrapeMetrics(c.Parents[0])
	if asked, errors := samples["tiercache_warmup_misses_total"], statisticsJSON(c.Parents[0], "average").HttpRequestHitSum["TCP_ERROR"]; asked == 0 || errors != 0 {
		t.Fatalf("the previous owner was asked in vain %v times, and counts %d errors", asked, errors)
	}
}

func TestPromtoolAcceptsTheAlertsAndTheGrafanaQueries(t *testing.T) {
	t.Parallel()
	runPromtool(t, "", "test", "rules", alertRulesTest)

	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	if err := json.Unmarshal([]byte(projectFile(t, grafanaDashboard)), &dashboard); err != nil || len(dashboard.Panels) == 0 {
		t.Fatal("no panels: ", err)
	}
	rules := "groups:\n- name: panels\n  rules:\n"
	for i, panel := range dashboard.Panels {
		for j, target := range panel.Targets {
			rules += fmt.Sprintf("  - {record: panel_%d_%d, expr: %q}\n", i, j, strings.ReplaceAll(target.Expr, "$__rate_interval", "1m"))
		}
	}
	queries := filepath.Join(t.TempDir(), "queries.yml")
	if err := os.WriteFile(queries, []byte(rules), 0o600); err != nil {
		t.Fatal(err)
	}
	runPromtool(t, "", "check", "rules", alertRules, queries)
}
