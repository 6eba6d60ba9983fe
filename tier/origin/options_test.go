package origin

import (
	"errors"
	"strings"
	"testing"
)

func rule(t *testing.T, pattern, replace string) URLRewrite {
	r := URLRewrite{Replace: replace}
	equal(t, "error", r.Pattern.UnmarshalText([]byte(pattern)), nil)
	return r
}

func TestValidateNamesEveryError(t *testing.T) {
	o := DefaultOptions()
	o.Addresses = []string{"app_1.test", "https://[2001:db8::1]:8443/a", "192.0.2.1"}
	o.HealthChecks, o.DNS.Servers = []HealthCheck{DefaultHealthCheck()}, []string{"192.0.2.53", "[2001:db8::53]:54"}
	equal(t, "error", o.Validate(), nil)

	o.Addresses = []string{"ftp://a.test", "a.test:0", "a.test/?q", "me:secret@a.test", "192.0.2.256", ""}
	o.Host, o.TLS.CAFile, o.ReceiveTimeout, o.PartSize = "a b", "options.go", 0, -1
	o.Recovery.URI, o.HealthChecks[0].Status, o.DNS.Servers = "up", []int{99}, []string{"dns.test"}
	o.URLRewrite = []URLRewrite{rule(t, "/(a)", "/#2"), {}}
	err := o.Validate()
	var keys []string
	for _, invalid := range err.(interface{ Unwrap() []error }).Unwrap() {
		found, _ := errors.AsType[*OptionError](invalid)
		keys = append(keys, found.Key)
	}
	equal(t, "keys", strings.Join(keys, " "), "addresses[0] addresses[1] addresses[2] addresses[3] addresses[4] addresses[5] "+
		"host tls.ca_file receive_timeout recovery.uri health_checks[0].status dns.servers[0] part_size url_rewrite[0].replace url_rewrite[1].pattern")
	equal(t, "the password is shown", strings.Contains(err.Error(), "secret"), false)
}

func TestRewrite(t *testing.T) {
	o := Options{URLRewrite: []URLRewrite{
		rule(t, `/download/(.*)`, "/#1"),
		rule(t, `/(\w+)/(\w+)\?v=(\d)|/never`, "/#3/#2/#10"),
		rule(t, `/raw/(.*)`, "#1"),
	}}
	for url, want := range map[string]string{
		"/download/a?v=1":    "/a?v=1",
		"/download/#1":       "/#1",
		"/a/b?v=1":           "/1/b/a0",
		"/raw/http://a.test": "/http://a.test",
		"/x/download/a":      "/x/download/a",
	} {
		got := NewRewriter(&o).Rewrite(url)
		equal(t, url, got.URL, want)
		equal(t, url+" matched", got.Template != nil, want != url)
	}
	equal(t, "an unbalanced pattern is refused", new(Pattern).UnmarshalText([]byte("a)(b")) != nil, true)
}
