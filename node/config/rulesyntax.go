package config

import (
	"reflect"

	"tiercache/tier/rules"
	"tiercache/tier/ttl"
)

// ruleParser turns a line into an item of its list.
type ruleParser func(line string) (reflect.Value, error)

// ruleSyntax is one kind of rule line. Any number of settings may use it.
type ruleSyntax struct {
	listType reflect.Type
	parse    ruleParser
}

// ruleSyntaxes holds the values that a rules tag may have.
var ruleSyntaxes = map[string]ruleSyntax{
	"pattern":  syntaxOf(rules.ParsePattern),
	"ttl":      syntaxOf(parseCustomTTL),
	"header":   syntaxOf(rules.ParseHeaderRule),
	"access":   syntaxOf(rules.ParseAccessRule),
	"bypass":   syntaxOf(rules.ParseBypassRule),
	"rate":     syntaxOf(rules.ParseRateRule),
	"throttle": syntaxOf(rules.ParseThrottleRule),
}

func syntaxOf[Rule any](parse func(string) (Rule, error)) ruleSyntax {
	return ruleSyntax{reflect.TypeFor[[]Rule](), func(line string) (reflect.Value, error) {
		rule, err := parse(line)
		return reflect.ValueOf(rule), err
	}}
}

func parseCustomTTL(line string) (ttl.Custom, error) {
	rule, err := rules.ParseTTL(line)
	return ttl.Custom(rule), err
}
