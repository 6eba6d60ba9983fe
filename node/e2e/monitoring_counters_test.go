package e2e

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"maps"
	"net/http"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

const snmpRoot = ".1.3.6.1.4.1.40001.1"

// resultOrder has the six hits first.
var resultOrder = strings.Fields(`TCP_HIT TCP_IMS_HIT TCP_REFRESH_HIT TCP_REF_FAIL_HIT TCP_NEGATIVE_HIT TCP_REDIRECT_HIT
	TCP_MISS TCP_REF_MISS TCP_CLIENT_REFRESH_MISS TCP_ERROR TCP_DENIED`)

// tally is what a script expects the node to have counted.
type tally struct {
	results                 map[string]int64
	sent, fetches, received int64
}

func (c tally) requests(results []string) (sum int64) {
	for _, result := range results {
		sum += c.results[result]
	}
	return sum
}

// figures are the attributes of a Host or VirtualHost, and those of its HttpRequestHitSum.
func (c tally) figures() map[string]int64 {
	all := map[string]int64{
		"ClientReqCount": c.requests(resultOrder), "ClientOutbound": c.sent, "OriginReqCount": c.fetches, "OriginInbound": c.received,
		"RequestHitRatio": 10000 * c.requests(resultOrder[:6]) / c.requests(resultOrder), "ByteHitRatio": 10000 * (c.sent - c.received) / c.sent,
	}
	for _, result := range resultOrder {
		all[result] = c.results[result]
	}
	return all
}

// scriptedNode has answered with every result for shop.test, fetched more than it sent for ranges.test, and seen one unknown host.
type scriptedNode struct {
	*rig.Node
	snmp   string
	vhosts []string
	want   map[string]*tally // "" is the whole node
}

func runScriptedMix(t *testing.T) scriptedNode {
	clock := rig.NewClock()
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=60")
		w.Header().Set("ETag", `"1"`)
		size, err := strconv.Atoi(r.URL.Path[strings.LastIndexByte(r.URL.Path, '/')+1:])
		if err != nil {
			http.Error(w, "absent", http.StatusNotFound)
			return
		}
		http.ServeContent(w, r, "", time.Time{}, rig.Content("body", int64(size)))
	})
	origin.Clock = clock
	s := scriptedNode{snmp: rig.FreeAddresses(t, rig.NewIP(), 1)[0], vhosts: []string{rig.Host, "ranges.test"}, want: map[string]*tally{}}
	s.Node = rig.Start(t, rig.Options{Clock: clock, Config: fmt.Sprintf(`
admin: {snmp: {listen: %q, community: sesame}}
defaults:
  origin: {addresses: [%s]}
  access: {rules: ["/secret, deny", "/moved, redirect, http://shop.test/1000"]}
  bypass: {rules: ["/pass/*, bypass"]}
vhosts: [{name: shop.test}, {name: ranges.test}]
`, s.snmp, origin.Addr)})

	const noFetch = -1
	ask := func(host, path, result string, fetched int64, fields ...string) {
		t.Helper()
		r := s.Get(path, append(fields, "Host: "+host)...)
		if r.Result() != result {
			t.Fatalf("%s%s: %s, want %s", host, path, r.Result(), result)
		}
		for _, name := range []string{"", host} {
			s.want[name] = cmp.Or(s.want[name], &tally{results: map[string]int64{}})
			s.want[name].results[result]++
			s.want[name].sent += int64(len(r.Body))
			if fetched != noFetch {
				s.want[name].fetches++
				s.want[name].received += fetched
			}
		}
	}
	ask(rig.Host, "/1000", "TCP_MISS", 1000)
	ask(rig.Host, "/300000", "TCP_MISS", 300000)
	for range 3 {
		ask(rig.Host, "/1000", "TCP_HIT", noFetch)
		ask(rig.Host, "/300000", "TCP_HIT", noFetch)
	}
	ask(rig.Host, "/1000", "TCP_IMS_HIT", noFetch, `If-None-Match: "1"`)
	ask(rig.Host, "/absent", "TCP_MISS", int64(len("absent\n")))
	ask(rig.Host, "/absent", "TCP_NEGATIVE_HIT", noFetch)
	ask(rig.Host, "/moved", "TCP_REDIRECT_HIT", noFetch)
	ask(rig.Host, "/secret", "TCP_DENIED", noFetch)
	ask(rig.Host, "/pass/77", "TCP_CLIENT_REFRESH_MISS", 77)
	s.Invalidate("purge?url=shop.test/1000")
	ask(rig.Host, "/1000", "TCP_REF_MISS", 1000)
	ask("ranges.test", "/5000", "TCP_MISS", 5000, "Range: bytes=-1500")
	ask("ranges.test", "/5000", "TCP_HIT", noFetch, "Range: bytes=0-199")
	ask("unknown.test", "/", "TCP_ERROR", noFetch)
	clock.Advance(61 * time.Second)
	ask(rig.Host, "/300000", "TCP_REFRESH_HIT", 0)
	origin.Stop()
	ask(rig.Host, "/1000", "TCP_REF_FAIL_HIT", noFetch)
	ask(rig.Host, "/2000", "TCP_ERROR", noFetch)

	// Bytes that go by sendfile are counted just after the client has them.
	rig.Eventually(t, "the last request has ended", func() bool {
		return scrapeMetrics(s.Node)[`tiercache_request_duration_seconds_count{vhost="shop.test"}`] == float64(s.want[rig.Host].requests(resultOrder))
	})
	return s
}

func scrapeMetrics(n *rig.Node) map[string]float64 {
	samples := map[string]float64{}
	for line := range strings.Lines(n.Admin("/metrics").Body) {
		if space := strings.LastIndexByte(line, ' '); line[0] != '#' {
			samples[line[:space]], _ = strconv.ParseFloat(strings.TrimSpace(line[space:]), 64)
		}
	}
	return samples
}

type hostJSON struct {
	Name, Version, State string
	Uptime               int64

	ClientReqCount, ClientOutbound, OriginReqCount, OriginInbound, RequestHitRatio, ByteHitRatio int64

	HttpRequestHitSum map[string]int64 //nolint:staticcheck // STON's spelling
	System            struct {
		Storage struct {
			Disk []struct{ Path, Status string }
		}
	}
	VirtualHost []hostJSON
}

func statisticsJSON(n *rig.Node, route string) hostJSON {
	return rig.AdminJSON[struct{ Host hostJSON }](n, "/monitoring/"+route).Host
}

func (h hostJSON) figures() map[string]int64 {
	all := map[string]int64{
		"ClientReqCount": h.ClientReqCount, "ClientOutbound": h.ClientOutbound, "OriginReqCount": h.OriginReqCount,
		"OriginInbound": h.OriginInbound, "RequestHitRatio": h.RequestHitRatio, "ByteHitRatio": h.ByteHitRatio,
	}
	maps.Copy(all, h.HttpRequestHitSum)
	return all
}

type hostXML struct {
	XMLName    xml.Name
	Name       string     `xml:",attr"`
	State      string     `xml:",attr"`
	Attributes []xml.Attr `xml:",any,attr"`
	Sums       struct {
		Attributes []xml.Attr `xml:",any,attr"`
	} `xml:"HttpRequestHitSum"`
	Disks []struct {
		Status string `xml:",attr"`
	} `xml:"System>Storage>Disk"`
	VirtualHost []hostXML
}

func (h hostXML) figures() map[string]int64 {
	all := map[string]int64{}
	for _, a := range slices.Concat(h.Attributes, h.Sums.Attributes) {
		if name := a.Name.Local; name != "Version" && name != "Uptime" && name != "Seconds" {
			all[name], _ = strconv.ParseInt(a.Value, 10, 64)
		}
	}
	return all
}

// netSNMP runs one of Net-SNMP's programs, and gives the values by their OIDs below snmpRoot.
func netSNMP(t *testing.T, program, version, address string, oids ...string) map[string]string {
	t.Helper()
	command := exec.Command(rig.Need(t, program), append([]string{"-v", version, "-c", "sesame", "-Onq", "-t", "10", address}, oids...)...)
	command.Env = []string{"MIBS=", "SNMPCONFPATH=" + t.TempDir(), "SNMP_PERSISTENT_DIR=" + t.TempDir()}
	out, err := command.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", program, err, out)
	}
	values := map[string]string{}
	for line := range strings.Lines(string(out)) {
		oid, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		if below, ours := strings.CutPrefix(oid, snmpRoot+"."); ours && !strings.HasPrefix(value, "No more variables") {
			values[below] = strings.Trim(value, `"`)
		}
	}
	return values
}

func TestCountersEqualTheScriptsInEveryFormat(t *testing.T) {
	t.Parallel()
	s := runScriptedMix(t)
	if len(s.want[rig.Host].results) != len(resultOrder) || s.want["ranges.test"].figures()["ByteHitRatio"] >= 0 {
		t.Fatal("the script must bring about every result, and a negative byte hit ratio")
	}
	same := func(t *testing.T, name string, got map[string]int64) {
		t.Helper()
		if want := s.want[name].figures(); !maps.Equal(got, want) {
			t.Errorf("%q:\ngot  %v\nwant %v", name, got, want)
		}
	}
	t.Run("JSON", func(t *testing.T) {
		host := statisticsJSON(s.Node, "average")
		same(t, "", host.figures())
		for i, name := range s.vhosts {
			same(t, name, host.VirtualHost[i].figures())
		}
		if disks := host.System.Storage.Disk; host.Name != "solo" || host.Version != "1.0.0" || host.State != "Healthy" || len(disks) != 1 || disks[0].Status != "Normal" {
			t.Errorf("%+v", host)
		}
		if one := statisticsJSON(s.Node, "average?type=json&vhost=ranges.test").VirtualHost; len(one) != 1 || one[0].Name != "ranges.test" {
			t.Errorf("vhost= gave %+v", one)
		}
	})
	t.Run("XML", func(t *testing.T) {
		var host hostXML
		r := s.Admin("/monitoring/average?type=xml")
		if err := xml.Unmarshal([]byte(r.Body), &host); err != nil || r.Header.Get("Content-Type") != "application/xml" ||
			host.XMLName.Local != "Host" || host.State != "Healthy" || len(host.Disks) != 1 || len(host.VirtualHost) != 2 {
			t.Fatal(err, r.Body)
		}
		same(t, "", host.figures())
		for _, v := range host.VirtualHost {
			same(t, v.Name, v.figures())
		}
	})
	t.Run("Prometheus", func(t *testing.T) {
		samples := scrapeMetrics(s.Node)
		for name, label := range map[string]string{rig.Host: rig.Host, "ranges.test": "ranges.test", "unknown.test": "(none)"} {
			read := func(start string) int64 { return int64(samples[fmt.Sprintf("tiercache_%svhost=%q}", start, label)]) }
			got := tally{
				results: map[string]int64{}, sent: read("client_bytes_total{"),
				fetches: read(`upstream_requests_total{upstream="origin",`), received: read(`upstream_bytes_total{upstream="origin",`),
			}
			for _, result := range resultOrder {
				got.results[result] = read(fmt.Sprintf("requests_total{result=%q,", result))
			}
			same(t, name, got.figures())
		}
	})
	t.Run("SNMP", func(t *testing.T) { checkSNMPTree(t, s, same) })
}

func checkSNMPTree(t *testing.T, s scriptedNode, same func(*testing.T, string, map[string]int64)) {
	want := map[string]string{
		"1.3": "1.0.0", "1.4": "solo", "1.5": "Healthy", "2.17": "1", "2.18.1.2.1": s.DataDir() + "/cache", "2.18.1.8.1": "Normal", "4.2": "2",
	}
	for i, name := range s.vhosts {
		want[fmt.Sprintf("4.3.1.2.%d", i+1)], want[fmt.Sprintf("4.3.1.3.%d", i+1)] = name, "Healthy"
		for _, minutes := range []int{5, 60} {
			want[fmt.Sprintf("4.3.1.11.1.%d.%d", minutes, i+1)] = fmt.Sprint(s.want[name].figures()["RequestHitRatio"] / 100)
			want[fmt.Sprintf("4.3.1.11.3.%d.%d", minutes, i+1)] = fmt.Sprint(s.want[name].figures()["ByteHitRatio"] / 100)
		}
	}
	for _, how := range [][2]string{{"snmpwalk", "1"}, {"snmpwalk", "2c"}, {"snmpbulkwalk", "2c"}} {
		walked := netSNMP(t, how[0], how[1], s.snmp, snmpRoot)
		for oid, value := range want {
			if walked[oid] != value {
				t.Errorf("%v: %s is %q, want %q", how, oid, walked[oid], value)
			}
		}
		if _, err := strconv.Atoi(walked["1.6"]); err != nil {
			t.Errorf("%v: the uptime is %q", how, walked["1.6"])
		}
		if how[1] == "1" {
			continue
		}
		for i, name := range s.vhosts {
			read := func(column string) int64 {
				n, _ := strconv.ParseInt(walked[fmt.Sprintf("4.3.1.100.%s.%d", column, i+1)], 10, 64)
				return n
			}
			got := tally{results: map[string]int64{}, sent: read("2"), fetches: read("3"), received: read("4")}
			for position, result := range resultOrder {
				got.results[result] = read(fmt.Sprintf("5.%d", position+1))
			}
			if same(t, name, got.figures()); read("1") != got.requests(resultOrder) {
				t.Errorf("%v: %s has %d requests", how, name, read("1"))
			}
		}
	}
	if got := netSNMP(t, "snmpget", "2c", s.snmp, snmpRoot+".4.3.1.11.1.17.1"); got["4.3.1.11.1.17.1"] != want["4.3.1.11.1.5.1"] {
		t.Errorf("17 minutes: %v", got)
	}
}

func TestRealtimeIsOneSecondAndAverageOutlivesIt(t *testing.T) {
	t.Parallel()
	n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(rig.StartOrigin(t, echoPath).Addr)})
	n.Get("/a")
	sent := int64(1)
	rig.Eventually(t, "a second has only hits", func() bool {
		n.Get("/a")
		sent++
		host := statisticsJSON(n, "realtime")
		return host.RequestHitRatio == 10000 && host.ClientOutbound > 0 && host.VirtualHost[0].ByteHitRatio == 10000
	})
	rig.Eventually(t, "a second is idle", func() bool { return statisticsJSON(n, "realtime").ClientReqCount == 0 })
	if host := statisticsJSON(n, "average"); host.ClientReqCount != sent || host.Uptime < 2 {
		t.Fatalf("after %d requests: %+v", sent, host)
	}
}

func TestSNMPFollowsAReload(t *testing.T) {
	t.Parallel()
	address, origin := rig.FreeAddresses(t, rig.NewIP(), 1)[0], rig.StartOrigin(t, echoPath)
	settings := func(guard string, vhosts ...string) string {
		return fmt.Sprintf("admin: {snmp: {listen: %q, %s}}\ndefaults: {origin: {addresses: [%s]}}\nvhosts: [{name: %s}]\n",
			address, guard, origin.Addr, strings.Join(vhosts, "}, {name: "))
	}
	n := rig.Start(t, rig.Options{Inside: true, Config: settings("community: other", "a.test", "b.test", "c.test")})
	expectSilence := func(why string) {
		t.Helper()
		command := exec.Command(rig.Need(t, "snmpget"), "-v", "2c", "-c", "sesame", "-t", "0.3", "-r", "0", address, snmpRoot+".1.4")
		command.Env = []string{"MIBS=", "SNMPCONFPATH=" + t.TempDir(), "SNMP_PERSISTENT_DIR=" + t.TempDir()}
		if out, err := command.CombinedOutput(); err == nil || !strings.Contains(string(out), "Timeout") {
			t.Errorf("%s: %s", why, out)
		}
	}
	expectSilence("a wrong community")
	n.Reload(settings("community: sesame, allow: [127.0.0.9]", "a.test", "b.test", "c.test"))
	expectSilence("an address outside allow")

	n.Reload(settings("community: sesame", "c.test", "new.test", "b.test"))
	want := map[string]string{"4.3.1.2.1": "new.test", "4.3.1.2.2": "b.test", "4.3.1.2.3": "c.test"}
	if got := netSNMP(t, "snmpwalk", "2c", address, snmpRoot+".4.3.1.2"); !maps.Equal(got, want) {
		t.Errorf("the vhosts that stayed must keep their numbers: %v", got)
	}
}
