package gossip

import (
	"math"
	"net/netip"
	"strings"
	"testing"
)

func TestValidate(t *testing.T) {
	if o := DefaultOptions(); o.Validate() != nil || o.Enabled() || o.PeerListenAddress() != ":7947" {
		t.Errorf("defaults: %v, peer port %q", o.Validate(), o.PeerListenAddress())
	}
	for want, change := range map[string]func(*Options){
		"cluster.secret: needs at least 16":  func(o *Options) { o.Secret = "hunter2" },
		"cluster.other_secrets: entry 1":     func(o *Options) { o.OtherSecrets = []string{"hunter2"} },
		"cluster.join: needs cluster.secret": func(o *Options) { o.Secret, o.Join = "", []string{"a"} },
		`cluster.join: "http://a"`:           func(o *Options) { o.Join = []string{"http://a"} },
		`cluster.listen: "7946"`:             func(o *Options) { o.Listen = "7946" },
		"cluster.listen: no port follows":    func(o *Options) { o.Listen = ":65535" },
		"cluster.peer_listen: port 7946":     func(o *Options) { o.PeerListen = "127.0.0.1:7946" },
		`cluster.advertise: "0.0.0.0"`:       func(o *Options) { o.Advertise = "0.0.0.0" },
		"cluster.weight":                     func(o *Options) { o.Weight = math.NaN() },
		"cluster.forget_after":               func(o *Options) { o.ForgetAfter = 0 },
	} {
		o := DefaultOptions()
		o.Secret = secret
		change(&o)
		if err := o.Validate(); err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("want %s, got %v", want, err)
		}
	}
}

var remotes = map[string]string{
	"a.example": "a.example:7946", "a.example:1": "a.example:1", "192.0.2.1": "192.0.2.1:7946",
	"2001:db8::1": "[2001:db8::1]:7946", "[2001:db8::1]": "[2001:db8::1]:7946", "[2001:db8::1]:9": "[2001:db8::1]:9",
	"": "", ":7946": "", "a:0": "", "a:65536": "", "a b": "", "7946": "", "192.0.2.256": "", "fe80::1%eth0": "",
}

func TestParseRemote(t *testing.T) {
	for text, want := range remotes {
		if e, err := parseRemote(text, DefaultPort); (err != nil) != (want == "") || err == nil && e.String() != want {
			t.Errorf("%q: %v, %v", text, e, err)
		}
	}
}

func FuzzParseRemote(f *testing.F) {
	for text := range remotes {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if e, err := parseRemote(text, DefaultPort); err == nil {
			if again, err := parseRemote(e.String(), 0); err != nil || again != e {
				t.Errorf("%q gives %v, which gives %v, %v", text, e, again, err)
			}
		}
	})
}

func TestAdvertised(t *testing.T) {
	for _, c := range []struct {
		o    Options
		want string
	}{
		{Options{}, "127.0.0.1:7946 127.0.0.1:9000"},
		{Options{PeerListen: "127.0.0.2:9000"}, "127.0.0.1:7946 127.0.0.2:9000"},
		{Options{Advertise: "192.0.2.1"}, "192.0.2.1:7946 192.0.2.1:9000"},
		{Options{Advertise: "192.0.2.1:30000"}, "192.0.2.1:30000 192.0.2.1:30001"},
		{Options{Advertise: "[2001:db8::1]:30000", PeerListen: ":9000"}, "[2001:db8::1]:30000 [2001:db8::1]:9000"},
	} {
		gossip, peer, err := advertised(t.Context(), c.o, netip.MustParseAddrPort("127.0.0.1:7946"), 9000)
		if got := gossip.String() + " " + peer.String(); err != nil || got != c.want {
			t.Errorf("%+v: %s, %v", c.o, got, err)
		}
	}
}

func TestBestAddress(t *testing.T) {
	for addresses, want := range map[string]string{ // * marks the default route
		"127.0.0.1 ::1 fe80::1":    "127.0.0.1",
		"127.0.0.1 2001:db8::1":    "2001:db8::1",
		"2001:db8::1 192.0.2.1":    "192.0.2.1",
		"172.17.0.1 *192.0.2.1":    "192.0.2.1",
		"*192.0.2.1 *10.0.0.1":     "10.0.0.1",
		"*169.254.0.5 192.168.0.1": "192.168.0.1",
	} {
		var local []localAddress
		for word := range strings.FieldsSeq(addresses) {
			ip, marked := strings.CutPrefix(word, "*")
			local = append(local, localAddress{netip.MustParseAddr(ip), marked})
		}
		if got := bestAddress(local).String(); got != want {
			t.Errorf("%s: got %s", addresses, got)
		}
	}
}
