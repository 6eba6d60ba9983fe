package rules

import (
	"regexp"
	"strings"
)

// variable names what a piece of a template stands for.
type variable uint8

const (
	literal variable = iota
	varURL
	varHost
	varProtocol
	varPort
	varClientIP
	varHostname
	varCacheHit
	varRequestID
	varTTLLeft
	varRequestField
	varParameter
)

var variables = map[string]variable{
	"#URL": varURL, "#URI": varURL, "#HOST": varHost, "#PROTOCOL": varProtocol, "#PORT": varPort,
	"#CLIENTIP": varClientIP, "#HOSTNAME": varHostname, "#CACHEHIT": varCacheHit, "#SESSIONID": varRequestID, "#TTL_LEFT": varTTLLeft,
	"$REQ": varRequestField, "$QUERYSTRING": varParameter,
}

// ValueVariables is a regular expression for what is expanded in a header rule's value.
const ValueVariables = `(?i:#(?:PROTOCOL|PORT|CLIENTIP|HOSTNAME|CACHEHIT|URI|SESSIONID|TTL_LEFT)\b|` +
	`\$(?:REQ|QUERYSTRING)\.(?:[\w-]+|\[\s*[\w.-]+(?:\s*,\s*[\w.-]+)*\s*\]))`

var (
	locationVariables = regexp.MustCompile(`(?i)#(URL|URI|HOST)\b`)
	valueVariables    = regexp.MustCompile(ValueVariables)
	brokenCopy        = regexp.MustCompile(`(?i)\$(REQ|QUERYSTRING)[.\[]`)
)

// piece is literal text, a variable, or the request field or parameter named text.
type piece struct {
	variable variable
	text     string
	listed   bool // it follows another in a list such as $REQ.[A, B]
}

// parseTemplate cuts text at the variables that known finds. It gives no empty piece.
func parseTemplate(text string, known *regexp.Regexp) []piece {
	var pieces []piece
	end := 0
	for _, at := range known.FindAllStringIndex(text, -1) {
		if at[0] > end {
			pieces = append(pieces, piece{text: text[end:at[0]]})
		}
		keyword, names, _ := strings.Cut(text[at[0]:at[1]], ".")
		for i, name := range strings.Split(strings.Trim(names, "[]"), ",") {
			pieces = append(pieces, piece{variables[strings.ToUpper(keyword)], strings.TrimSpace(name), i > 0})
		}
		end = at[1]
	}
	if end < len(text) {
		pieces = append(pieces, piece{text: text[end:]})
	}
	return pieces
}

// parameter gives the first value of that name in a target's query, with its escapes.
func parameter(target, name string) string {
	_, query, _ := strings.Cut(target, "?")
	for pair := range strings.SplitSeq(query, "&") {
		if given, value, _ := strings.Cut(pair, "="); given == name {
			return value
		}
	}
	return ""
}
