package config

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"tiercache/tier/header"
	"tiercache/tier/rules"
	"tiercache/tier/ttl"
	"tiercache/tier/vhost"
)

func TestEveryPresetIsValidAndDocumented(t *testing.T) {
	for _, name := range Presets() {
		parse(t, oneVhost+"defaults: {preset: "+name+"}")
		expect(t, name+" in the manual", name == NoPreset || strings.Contains(readDoc(t, "presets.md"), "\n## "+name+"\n"), true)
	}
}

func TestWhichPresetAVhostGets(t *testing.T) {
	file := writeFiles(t, "c.yaml", `
defaults: {preset: Web, origin: {addresses: [192.0.2.1]}}
vhosts: [{name: a}, {name: b, preset: wordpress}, {name: c, preset: none}]`)
	const none, web, wordpress = "managed false;", "standard false;", "standard true;"
	variable := []string{"TIERCACHE_DEFAULTS_PRESET=wordpress"}
	for want, source := range map[string]Source{
		web + wordpress + none:       {File: file},
		wordpress + wordpress + none: {File: file, Environ: variable},
		none + wordpress + none:      {File: file, Environ: variable, Preset: NoPreset},
	} {
		got := ""
		for _, v := range mustLoad(t, source).Vhosts {
			got += fmt.Sprintf("%s %t;", v.TTL.Policy, len(v.Bypass.Rules) > 0)
		}
		expect(t, fmt.Sprint(source), got, want)
	}
	expect(t, "declined", parse(t, oneVhost+"defaults: {preset: none}").Vhosts, parse(t, oneVhost).Vhosts)
}

func TestOwnValuesBeatThePreset(t *testing.T) {
	v := mustLoad(t, Source{
		File: writeFiles(t, "c.yaml", `
defaults: {ttl: {policy: rfc9111}, key: {ignore_params: [ref]}}
vhosts: [{name: a, preset: wordpress, key: {scheme: off}, origin: {addresses: [192.0.2.1], host: ""}}]`),
		Environ: []string{"TIERCACHE_DEFAULTS_ORIGIN_RECEIVE_TIMEOUT=7"},
	}).Vhosts[0]
	expect(t, "from defaults", v.TTL.Policy, ttl.RFC9111)
	expect(t, "a plain list", v.Key.IgnoreParams, []string{"ref"})
	expect(t, "off", v.Key.Scheme, false)
	expect(t, "empty", v.Origin.Host, "")
	expect(t, "from a variable", v.Origin.ReceiveTimeout, 7*time.Second)
	expect(t, "left to the preset", v.Key.KeepSpelling && v.ErrorStatus == vhost.Gateway, true)
}

func TestOwnRuleLinesComeBeforeThePresets(t *testing.T) {
	c := mustLoad(t, Source{File: writeFiles(t, "c.yaml", `
defaults: {preset: wordpress, origin: {addresses: [192.0.2.1]}, ttl: {custom: ["/d, 1"]}}
vhosts:
  - {name: a, ttl: {custom: []}}
  - {name: b}
  - {name: c, ttl: {custom_file: ttl.txt, custom: ["/inline, 2"]}}
  - {name: d, preset: web}`, "ttl.txt", "/file, 3")})
	const presets = "{*/wp-includes/* 24h0m0s} {*/wp-content/* 1h0m0s} {/* 1m0s}]"
	for i, want := range []string{"[" + presets, "[{/d 1s} " + presets, "[{/inline 2s} {/file 3s} " + presets, "[{/d 1s}]"} {
		expect(t, c.Vhosts[i].Name, fmt.Sprint(c.Vhosts[i].TTL.Custom), want)
	}
}

func TestAnUnknownPresetListsTheKnownOnes(t *testing.T) {
	const problem = `expected one of web, wordpress, none, got "drupal"`
	for want, c := range map[string]struct {
		yaml   string
		source Source
	}{
		"c.yaml:2: defaults.preset: ":                  {oneVhost + "defaults: {preset: drupal}", Source{File: "c.yaml"}},
		"c.yaml:1: vhosts[0].preset: ":                 {strings.Replace(oneVhost, "{", "{preset: drupal, ", 1), Source{File: "c.yaml"}},
		"--preset: defaults.preset: ":                  {oneVhost, Source{Preset: "drupal"}},
		"TIERCACHE_DEFAULTS_PRESET: defaults.preset: ": {oneVhost, Source{Environ: []string{"TIERCACHE_DEFAULTS_PRESET=drupal"}}},
	} {
		_, err := Parse([]byte(c.yaml), c.source)
		expect(t, "error", fmt.Sprint(err), want+problem)
	}
}

func TestTheHostForTheOriginFlagUnderAPreset(t *testing.T) {
	for origin, host := range map[string]string{
		"http://127.0.0.1:3000": "*", "[::1]:3000": "*", "http://LocalHost:3000/app": "*", "https://app.example": "", "localhost.example:3000": "",
	} {
		source := Source{Origin: origin, Preset: "wordpress"}
		expect(t, origin, mustLoad(t, source).Vhosts[0].Origin.Host, host)
		source.Environ = []string{"TIERCACHE_DEFAULTS_ORIGIN_HOST=own.example"}
		expect(t, origin+" with a host of its own", mustLoad(t, source).Vhosts[0].Origin.Host, "own.example")
	}
}

func TestWhatWordPressBypasses(t *testing.T) {
	bypass := mustLoad(t, Source{Origin: "192.0.2.1", Preset: "wordpress"}).Vhosts[0].Bypass
	check := func(target, cookie string, want bool) {
		t.Helper()
		for _, directory := range []string{"", "/blog"} {
			r := rules.Request{Method: "GET", Target: directory + target, Header: header.List{{Name: "Cookie", Value: cookie}}}
			expect(t, r.Target+" "+cookie, bypass.Applies(&r), want)
			r.Method = "POST"
			expect(t, "POST "+r.Target+" "+cookie, bypass.Applies(&r), true)
		}
	}
	for _, target := range strings.Fields(`/wp-admin /wp-admin/ /wp-admin/admin-ajax.php?action=a //wp-%61dmin/ /wp-login.php /wp-login.php/a.css
		/wp-cron.php /?doing_wp_cron=1 /xmlrpc.php?rsd /wp-signup.php /wp-content/plugins/a/b.php /wp-json /wp-json/wp/v2/users/me /index.php/wp-json/
		/?rest_route=/ /index.php?a=1&rest.route=/ /?rest%5Froute=/ /?p=1&preview=true /a/?preview_id=1 /?customize_changeset_uuid=1 /a/?_wpnonce=1
		/a/?unapproved=2&moderation-hash=3 /cart /cart/ /checkout/order-received/1/ /my-account/ /?page_id=7&key=wc_order_1 /shop/?add-to-cart=1
		/?wc-ajax=a /?wc-api=a /wc-api/a /?download_file=1 /?edd_action=add_to_cart /index.php?a=1&eddfile=1`) {
		check(target, "", true)
	}
	for _, name := range strings.Fields(`wordpress_logged_in_0a wordpress.logged.in.0a wordpress_sec_0a comment_author_0a comment_author_email_0a wp-postpass_0a
		woocommerce_items_in_cart woocommerce_cart_hash wp_woocommerce_session_0a edd_items_in_cart edd_session_0a PHPSESSID`) {
		check("/a/", "_ga=1; "+name+"=1", true)
	}
	for _, target := range strings.Fields(`/ /?p=1 /index.php?p=1 /2024/hello/ /feed/ /?s=wedding /cartoons/ /wp-admin-tips/ /wp-sitemap.xml
		/wp-content/uploads/a.jpg /wp-includes/js/a.js?ver=6.1 /?utm_source=mail&utm_medium=email`) {
		check(target, "_ga=1; wordpress_test_cookie=WP%20Cookie%20check; wp-settings-time-1=1", false)
	}
}
