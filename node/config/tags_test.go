package config

import (
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"
)

func keysWhere(holds func(*field) bool) (keys []string) {
	for _, s := range Settings() {
		if holds(s.field) {
			keys = append(keys, s.Key)
		}
	}
	return keys
}

func TestASettingNamedLikeASecretIsTaggedAsOne(t *testing.T) {
	namedLikeASecret := regexp.MustCompile(`(^|_)(secret|token|password|passphrase|credential|community|key)s?$`)
	untagged := keysWhere(func(f *field) bool { return namedLikeASecret.MatchString(f.name) && !f.secret && !f.path })
	expect(t, "settings that are neither a secret nor the path of one", untagged, nil)
}

func TestFilesToReadAreRelativeToTheConfiguration(t *testing.T) {
	expect(t, "paths", keysWhere(func(f *field) bool { return f.path }),
		[]string{"tls.certificates.cert", "tls.certificates.key", "tls.acme.ca_file", "cluster.secret_file", "vhosts.error_page",
			"vhosts.origin.tls.ca_file", "vhosts.origin.s3.secret_key_file", "vhosts.signed_urls.key_file"})
}

func TestARatioMayEndInAPercentSign(t *testing.T) {
	v := parse(t, oneVhost+"defaults: {ttl: {res2xx: {ratio: 7%}, nocache: {ratio: 8 %}}, throttle: {ratio: 9%}}").Vhosts[0]
	expect(t, "ratios", []int{v.TTL.Res2xx.Ratio, v.TTL.NoCache.Ratio, v.Throttle.Ratio}, []int{7, 8, 9})
	got := errorsOf(t, oneVhost+"max_connections: 9%", Source{})
	expect(t, "another count is refused", strings.Contains(got, "max_connections: expected a whole number"), true)
}

func TestASectionsTagsHoldForAllInIt(t *testing.T) {
	type account struct {
		User string `mapstructure:"user"`
		Pass string `mapstructure:"pass" setting:"reload"`
	}
	type options struct {
		Tagged  account   `mapstructure:"tagged" setting:"secret,restart"`
		Entries []account `mapstructure:"entries" setting:"restart"`
		Plain   account   `mapstructure:"plain"`
	}
	var secret, restart []string
	for _, section := range fieldsOf(reflect.TypeFor[options](), &field{}, nil) {
		for _, f := range section.fields {
			if f.secret {
				secret = append(secret, f.key)
			}
			if f.restart {
				restart = append(restart, f.key)
			}
		}
	}
	expect(t, "secret", secret, []string{"tagged.user", "tagged.pass"})
	expect(t, "restart", restart, []string{"tagged.user", "entries.user"})
}

func TestBadTagsAreRefused(t *testing.T) {
	for _, c := range []struct {
		tag  reflect.StructTag
		typ  reflect.Type
		want string
	}{
		{`setting:"restart,secert"`, stringType, `unknown setting option "secert"`},
		{`oneof:"a,b"`, reflect.TypeFor[int](), "oneof does not suit the type int"},
		{`unit:"1MiB"`, reflect.TypeFor[time.Duration](), "expected a duration"},
		{`unit:"%"`, reflect.TypeFor[int64](), "expected a size"},
		{`unit:"1d"`, reflect.TypeFor[int](), `the unit "1d" does not suit the type int`},
		{`rules:"acess"`, reflect.TypeFor[[]string](), `unknown rule syntax "acess"`},
		{`rules:"access"`, reflect.TypeFor[[]string](), "access rules need the type []rules.AccessRule"},
	} {
		_, err := parseTags(reflect.StructField{Tag: c.tag, Type: c.typ}, tags{})
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: want %q, got %v", c.tag, c.want, err)
		}
	}
}
