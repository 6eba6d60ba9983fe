package watch

import (
	"testing"

	"tiercache/tier/header"
)

func TestCredentialsAreMaskedWhereverAURLHoldsThem(t *testing.T) {
	for url, want := range map[string]string{
		"/a?page=2&monkey=1&q=a%3Db;c#top":      "/a?page=2&monkey=1&q=a%3Db;c#top",
		"/~me/a@2x.png?":                        "/~me/a@2x.png?",
		"/a?token=s;e~c?r#et&b=1":               "/a?token=***&b=1",
		"/a?PHPSESSID=s&%74oken=s&api_key[]=s":  "/a?PHPSESSID=***&%74oken=***&api_key[]=***",
		"/a?user%5Bpass%5D=s&md5=s&expires=1":   "/a?user%5Bpass%5D=***&md5=***&expires=1",
		"/a;jsessionid=s":                       "/a;jsessionid=***",
		"/a?next=/b?token=s&c=1":                "/a?next=/b?token=***&c=1",
		"/a?next=%2Fb%3Fr%3D%253Ftoken%253Ds&c": "/a?next=***&c",
		"/a?t=exp=1~acl=/*~hmac=s":              "/a?t=exp=1~acl=/*~hmac=***",
		"/a?t=exp%3D1%7Ehmac%3Ds":               "/a?t=***",
		"https://me:s@a.test/b#access_token=s":  "https://***@a.test/b#access_token=***",
	} {
		if got := MaskURL(url); got != want {
			t.Errorf("%s: got %s, want %s", url, got, want)
		}
	}
}

func TestAURLIsMaskedInAFieldOfAnyName(t *testing.T) {
	for _, name := range []string{"Link", "X-Original-URL", "Location"} {
		if got := maskField(header.Field{Name: name, Value: "/a?__token__=s"}, nil); got != name+": /a?__token__=***" {
			t.Error(got)
		}
	}
}
