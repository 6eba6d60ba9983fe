package text

import (
	"strings"
	"testing"
)

func TestCutComment(t *testing.T) {
	for line, want := range map[string]string{
		"/a/*   // members only": "/a/*", "/a, deny\t#staff": "/a, deny", "/a\u00a0# note": "/a", "\ufeff\u200b/a\u3164 ": "/a",
		"#/a": "", "// note": "", "//": "", "/a, deny, # note": "/a, deny,",
		"//a/*": "//a/*", "/a//b#c": "/a//b#c", "/a, redirect, #URL/ # note": "/a, redirect, #URL/", "/a, redirect, //b.test": "/a, redirect, //b.test",
		"*, $RES[A: b # c // d], set // e": "*, $RES[A: b # c // d], set",
	} {
		if got, _ := CutComment(line); got != want {
			t.Errorf("%q gave %q, want %q", line, got, want)
		}
	}
}

func TestTargets(t *testing.T) {
	for line, want := range map[string]string{
		"a.test/x // changed": "a.test/x", "a.test/x\u200b#top": "a.test/x", "//a.test/x": "a.test/x", `"a.test/x,"`: "a.test/x,",
		"a.test/x | /y # z|w": "a.test/x /y", "'a.test/x|/y'": "a.test/x /y", "a.test/w_1,h_2/x;v=1?u=a,http://b/": "a.test/w_1,h_2/x;v=1?u=a,http://b/",
	} {
		if got, err := Targets(line); strings.Join(got, " ") != want || err != nil {
			t.Errorf("%q gave %q, %v", line, got, err)
		}
	}
	for line, cause := range map[string]string{
		"a.test/x\t200": "a tab", "a.test/x a.test/y": "%20", "a.test/x\u200by": "U+200B", "a.test/x,": "second column", "//img/x": "host after //",
		"http://a.test/x,http://b.test/y": "second column", "a.test/x;a.test/y": "second column", `"a.test/x","2"`: "closing quote",
		"a.test/x.png,2026/12/20": "second column", "/x.png;changed;1.5": "second column", "a.test/img/*,7": "second column", "a.test/d/,7": "second column",
		"a.test/x，a.test/y": "second column", "a.test/x.png.": "nothing after", `a.test/x"`: "nothing after", `a.test/x\`: "nothing after",
		"a.test/x<http://a.test/x>": "nothing after", "http://a.test/x.pnghttp://a.test/y": "nothing after", "http:/a.test/x": "two slashes",
		"7,a.test/x": "nothing before", `["a.test/x"]`: "nothing before", "“a.test/x”": "nothing before",
	} {
		if got, err := Targets(line); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q gave %q, %v; want %q", line, got, err, cause)
		}
	}
}

func TestPunctuationOfARealURLIsKept(t *testing.T) {
	for _, url := range []string{
		"a.test/a.js,b.js", "a.test/x.jsp;jsessionid=1", "a.test/0,12,34", "a.test/v_,300,500,.mp4.csmil/master.m3u8", "a.test/*,w_100*", "a.test/x.png?size=1,2",
		"a.test/x.png,w_1/small", "a.test/fetch/http://b.test/x.png", "a.test/wiki/Acme_Inc.", "a.test/你好，世界", "a.test/x?q=a.png.",
	} {
		if got, err := URL(url); got != url || err != nil {
			t.Errorf("%q gave %q, %v", url, got, err)
		}
	}
	for _, url := range []string{"a.test/x.png,7", "a.test/x.png."} {
		if got, err := URL(`"` + url + `"`); got != url || err != nil {
			t.Errorf("%q in quotes gave %q, %v", url, got, err)
		}
	}
}
