package config

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"time"

	"tiercache/tier/units"
)

// tags is what a setting's struct tags say and its type does not. The package comment lists them.
type tags struct {
	secret    bool
	restart   bool
	path      bool
	noInherit bool

	keywords     []string
	bareDuration time.Duration
	bareSize     int64
	percent      bool
	parseRule    ruleParser
}

// parseTags reads the tags of a member of a section that has the tags outer.
func parseTags(member reflect.StructField, outer tags) (tags, error) {
	t := tags{secret: outer.secret, restart: outer.restart, bareDuration: time.Second, bareSize: 1}
	err := errors.Join(
		t.setOptions(member.Tag.Get("setting")),
		t.setKeywords(member.Tag.Get("oneof"), member.Type),
		t.setUnit(member.Tag.Get("unit"), member.Type),
		t.setRuleSyntax(member.Tag.Get("rules"), member.Type),
	)
	return t, err
}

func (t *tags) setOptions(options string) error {
	if options == "" {
		return nil
	}
	for option := range strings.SplitSeq(options, ",") {
		switch option {
		case "secret":
			t.secret = true
		case "restart":
			t.restart = true
		case "reload":
			t.restart = false
		case "path":
			t.path = true
		case "noinherit":
			t.noInherit = true
		default:
			return fmt.Errorf("unknown setting option %q", option)
		}
	}
	return nil
}

func (t *tags) setKeywords(keywords string, typ reflect.Type) error {
	if keywords == "" {
		return nil
	}
	if typ != stringType {
		return fmt.Errorf("oneof does not suit the type %s", typ)
	}
	t.keywords = strings.Split(keywords, ",")
	return nil
}

func (t *tags) setUnit(unit string, typ reflect.Type) (err error) {
	switch {
	case unit == "":
	case typ == durationType:
		t.bareDuration, err = units.ParseDuration(unit, time.Second)
	case typ.Kind() == reflect.Int64:
		t.bareSize, err = units.ParseSize(unit, 1)
	case typ.Kind() == reflect.Int && unit == "%":
		t.percent = true
	default:
		err = fmt.Errorf("the unit %q does not suit the type %s", unit, typ)
	}
	return err
}

func (t *tags) setRuleSyntax(name string, typ reflect.Type) error {
	if name == "" {
		return nil
	}
	syntax, known := ruleSyntaxes[name]
	if !known {
		return fmt.Errorf("unknown rule syntax %q", name)
	}
	if typ != syntax.listType {
		return fmt.Errorf("%s rules need the type %s, not %s", name, syntax.listType, typ)
	}
	t.parseRule = syntax.parse
	return nil
}
