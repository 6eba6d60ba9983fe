package config

import (
	"net/url"
	"regexp"
	"slices"
	"strings"

	"tiercache/tier/glob"
	"tiercache/tier/rules"
)

// Redacted stands for a secret in the output of Show. It is long enough to pass for a cluster's.
const Redacted = "REDACTED-BY-CHECK-SHOW"

// redactURL hides the user, the password and the query, any of which may be a token.
func redactURL(text string) string {
	u, err := url.Parse(text)
	if err != nil {
		return Redacted
	}
	if u.User != nil {
		u.User = url.User(Redacted)
	}
	if u.RawQuery != "" {
		u.RawQuery = Redacted
	}
	return u.String()
}

var (
	// valueStart finds a call up to its value, as in "$ORGREQ[Name: ".
	valueStart = regexp.MustCompile(`(?i)\b(HEADER|COOKIE|REQ|ORGREQ|RES)\s*\[([^:\]]*):\s*`)
	// withoutText is a value of only wildcards, variables and punctuation.
	withoutText = regexp.MustCompile(`^(` + rules.ValueVariables + `|[*:/,;\s])*$`)

	// Any other field of a request may be a password that the operator has named.
	publicRequestFields = []string{
		"accept", "accept-*", "cache-control", "content-type", "host", "origin", "pragma", "referer", "user-agent",
		"x-forwarded-for", "x-forwarded-host", "x-forwarded-port", "x-forwarded-proto", "x-real-ip",
	}
	// Any other field of a response is there for clients to read.
	secretResponseFields = []string{"*cookie*", "*auth*", "*token*", "*secret*", "*password*", "*key*", "*session*", "*signature*"}
)

// redactRule hides the values in a rule line that may be credentials: those that it sets, and those that it asks for.
func redactRule(line string) string {
	at := valueStart.FindStringSubmatchIndex(line)
	if at == nil {
		return line
	}
	call, name := line[at[2]:at[3]], line[at[4]:at[5]]
	value, rest := cutAtClosingBracket(line[at[1]:])
	if mayBeSecret(strings.ToUpper(call), strings.ToLower(strings.TrimSpace(name))) && !withoutText.MatchString(value) {
		value = Redacted
	}
	return line[:at[1]] + value + redactRule(rest)
}

func mayBeSecret(call, name string) bool {
	switch call {
	case "COOKIE":
		return true
	case "RES":
		return glob.MatchAny(secretResponseFields, name)
	}
	return !glob.MatchAny(publicRequestFields, name)
}

// cutAtClosingBracket ends a value where its field or term does: at a ] that a comma, an & or the end follows.
func cutAtClosingBracket(text string) (value, rest string) {
	depth := 1
	for i, c := range text {
		switch c {
		case '[':
			depth++
		case ']':
			depth = max(depth-1, 0)
			if after := strings.TrimSpace(text[i+1:]); depth == 0 && (after == "" || after[0] == ',' || after[0] == '&') {
				return text[:i], text[i:]
			}
		}
	}
	return text, ""
}

// redactedKeys lists the keys, under base, that still hold Redacted.
func (l layer) redactedKeys(base string) []string {
	var keys []string
	for key, value := range l {
		var texts []string
		switch value := value.(type) {
		case string:
			texts = []string{value}
		case []string:
			texts = value
		case ruleLines:
			texts = value.written
		}
		if slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(text, Redacted) }) {
			keys = append(keys, subKey(base, key))
		}
	}
	slices.Sort(keys)
	return keys
}
