package ston

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"tiercache/tier/rules"
	"tiercache/tier/units"
)

// keepSwitchedHeaders drops the lines whose ModifyHeader is OFF, and makes one first_only of STON's two.
func (im *importer) keepSwitchedHeaders(s scope, into settings) {
	const key = "headers.rules"
	list := into[key]
	var kept []value
	counts := map[rules.Target]int{}
	for _, line := range list.items {
		rule, _ := rules.ParseHeaderRule(line.text) // it was read once already
		switch toOrigin := rule.Target() == rules.OriginRequest; {
		case toOrigin && !s.origin.on:
			im.note(line.at, "", "left out: OriginOptions/ModifyHeader is OFF")
		case !toOrigin && !s.client.on:
			im.note(line.at, "", "left out: Options/ModifyHeader is OFF")
		default:
			kept = append(kept, line)
			counts[rule.Target()]++
			im.reportKeywords(line)
		}
	}
	list.items = kept
	if len(kept) == 0 {
		delete(into, key)
		return
	}
	into[key] = list

	// FirstOnly matters only where a message has several lines.
	clientCares := counts[rules.ClientRequest] > 1 || counts[rules.ClientResponse] > 1
	originCares := counts[rules.OriginRequest] > 1
	firstOnly := s.client.firstOnly
	if !clientCares && counts[rules.OriginRequest] > 0 {
		firstOnly = s.origin.firstOnly
	}
	if clientCares && originCares && s.client.firstOnly != s.origin.firstOnly {
		im.note(list.at, "", "the FirstOnly of OriginOptions is left out: headers.first_only is one switch, and follows that of Options")
	}
	if firstOnly {
		into["headers.first_only"] = value{text: "on"}
	}
}

var (
	knownKeywords = regexp.MustCompile(rules.ValueVariables)
	otherKeyword  = regexp.MustCompile(`(?:#[A-Z][A-Z_]{2,}|\$[A-Z][A-Z_]{2,})\b`)
)

func (im *importer) reportKeywords(line value) {
	fields, _ := rules.Fields(line.text)
	_, written, _ := strings.Cut(fields[1], ":")
	if strings.Contains(strings.ToUpper(written), "#SESSIONID") {
		im.note(line.at, "", "#SESSIONID is the id of the request, as in the access log, and not of its connection")
	}
	// It is not quoted, since it may be part of a password.
	if otherKeyword.MatchString(knownKeywords.ReplaceAllString(written, "")) {
		im.note(line.at, "", "the value has a keyword that tiercache does not know, and is sent with that as text")
	}
}

// expires turns the lines of expires.txt into header rules. They go first, since headers.txt has the last word in STON.
func (im *importer) expires(lines []value, s scope, into settings) {
	const key = "headers.rules"
	var made []value
	for _, line := range lines {
		when, seconds, err := readExpiry(line.text, s.expiresByModification)
		if into["headers.first_only"].text == "on" {
			err = errors.New("it takes several header rules, and FirstOnly is ON")
		}
		if err != nil {
			im.note(line.at, "", "left out: %v", err)
			continue
		}
		// The first line that matches decides there, and the last here. A browser would take Age off the lifetime.
		made = slices.Insert(made, 0,
			value{at: line.at, text: fmt.Sprintf("%s, $RES[Cache-Control: max-age=%s], set, stored", when, seconds)},
			value{at: line.at, text: when + ", $RES[Expires], unset, stored"},
			value{at: line.at, text: when + ", $RES[Age], unset, stored"})
		im.note(line.at, "", "clients get this as max-age, without Expires, and only for what is stored")
	}
	if own := into[key]; len(made) > 0 {
		comment := "from expires.txt, in reverse"
		if own.comment != "" {
			comment += "\nthen " + own.comment
		}
		into[key] = value{at: made[0].at, items: append(made, own.items...), comment: comment}
	}
}

func readExpiry(line string, byModification bool) (when, seconds string, err error) {
	fields, err := rules.Fields(line)
	switch {
	case err != nil:
		return "", "", err
	case len(fields) < 2 || len(fields) > 3:
		return "", "", errors.New(`expected "pattern, duration [, access]"`)
	case strings.HasPrefix(strings.ToUpper(fields[0]), "$MIME"):
		return "", "", errors.New("a header rule cannot depend on the response's type; name the URLs")
	case len(fields) == 3 && !strings.EqualFold(fields[2], "access"), len(fields) == 2 && byModification:
		return "", "", errors.New("a header rule can count only from the access")
	case strings.EqualFold(fields[1], "#ORG_MAXAGE"):
		return "", "", errors.New("clients get the origin's max-age as it is, with Age")
	}
	if _, err := rules.ParsePattern(fields[0]); err != nil || strings.EqualFold(fields[1], "#TTL_LEFT") {
		return fields[0], "#TTL_LEFT", err
	}
	lifetime, err := units.ParseDuration(fields[1], time.Second)
	return fields[0], fmt.Sprint(int64(lifetime / time.Second)), err
}
