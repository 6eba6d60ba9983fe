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
	varRequestField
)

var variables = map[string]variable{
	"#URL": varURL, "#HOST": varHost, "#PROTOCOL": varProtocol, "#PORT": varPort,
	"#CLIENTIP": varClientIP, "#HOSTNAME": varHostname, "#CACHEHIT": varCacheHit,
}

var (
	locationVariables = regexp.MustCompile(`(?i)#(URL|HOST)\b`)
	valueVariables    = regexp.MustCompile(`(?i)#(PROTOCOL|PORT|CLIENTIP|HOSTNAME|CACHEHIT)\b|\$REQ\.[\w-]+`)
)

// piece is literal text, a variable, or the request field named text.
type piece struct {
	variable variable
	text     string
}

// parseTemplate cuts text at the variables that known finds. It gives no empty piece.
func parseTemplate(text string, known *regexp.Regexp) []piece {
	var pieces []piece
	end := 0
	for _, at := range known.FindAllStringIndex(text, -1) {
		if at[0] > end {
			pieces = append(pieces, piece{literal, text[end:at[0]]})
		}
		if name := text[at[0]:at[1]]; name[0] == '$' {
			pieces = append(pieces, piece{varRequestField, name[len("$REQ."):]})
		} else {
			pieces = append(pieces, piece{variable: variables[strings.ToUpper(name)]})
		}
		end = at[1]
	}
	if end < len(text) {
		pieces = append(pieces, piece{literal, text[end:]})
	}
	return pieces
}
