package rules

import (
	"strings"
	"testing"
)

func TestOnlyTheClientsChoiceCountsAgainstARewrittenURL(t *testing.T) {
	for _, c := range []struct {
		lines, asked, template, text string
		want                         Action
	}{
		{"/in/*", "/pub/a", "/in/#", "a", Allow},
		{"/in/*", "/pub/in/a", "/#", "in/a", Deny},
		{"/in/*|/in/shut/*", "/pub/shut/a", "/in/#", "shut/a", Deny},
		{"/in/open/*, allow|/in/*", "/pub/in/open/a", "/#", "in/open/a", Allow},
		{"/in/*", "/pub/a%3B", "/in/#/thumb", "a%3B", Allow},
		{"/in/*", "/pub/a%00", "/in/#/thumb", "a%00", Deny},
		{"/in/*", "/pub/a?", "/in/#/thumb", "a?", Deny},
		{"/in/*", "/pub/a", "/in/x;v=1/../%20/#", "a", Allow},
		{"!URL[/pub/*]", "/pub/a", "/in/#", "a", Allow},
		{"/q?*all=1*", "/pub/a&all=1", "/q?id=#", "a&all=1", Deny},
		{"/d/pub/*, allow|/d/*.pdf", "/d/pub/a.pdf", "/d/v2/#", "a.pdf", Allow},
		{"/d/pub/*, allow|/d/*", "/d/pub/d/a", "/#", "d/a", Deny},
		{"/in/* & $HEADER[X-Bot]", "/pub/in/a", "/#", "in/a", Deny},
		{"/in/* & $HEADER[X-Other]", "/pub/in/a", "/#", "in/a", Allow},
		{"/in/*, redirect, /login", "/pub/in/a", "/#", "in/a", Redirect},
	} {
		a, r := newAccess(t, Allow, strings.Split(c.lines, "|")...), get(c.asked, "X_Bot: 1")
		d := Derive(strings.Replace(c.template, "#", c.text, 1), NewTemplate(strings.Replace(c.template, "#", Blank, 1)), false)
		if asked, got := a.Decide(r).Action, a.DecideDerived(r, &d).Action; asked != Allow || got != c.want {
			t.Errorf("%+v: got %v as asked and %v as rewritten", c, asked, got)
		}
		if c.want != Allow && a.Stakes(r, &d) == 0 {
			t.Errorf("%+v: refused with nothing at stake", c)
		}
	}
}
