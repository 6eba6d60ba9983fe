package config

import (
	"reflect"
	"strings"

	"tiercache/tier/vhost"
)

// Setting describes one key, for programs that write configurations.
type Setting struct {
	// Key is dotted. A vhost's keys begin with "vhosts.", and those of a list's entries with the list's key.
	Key     string
	Default string // as Normalize would give it
	field   *field
}

// Settings lists every key that holds a value or a list.
func Settings() []Setting { return settingsOf(schema, "", reflect.ValueOf(defaultConfig())) }

func settingsOf(parent *field, key string, holder reflect.Value) []Setting {
	var settings []Setting
	for _, f := range parent.fields {
		setting := Setting{Key: subKey(key, f.name), field: f}
		switch {
		case f.key == defaultsKey:
		case f.shape == section:
			settings = append(settings, settingsOf(f, setting.Key, holder)...)
		case f.key == vhostsKey:
			settings = append(append(settings, setting), settingsOf(f, setting.Key, reflect.ValueOf(vhost.DefaultOptions()))...)
		case f.shape == sectionList:
			settings = append(append(settings, setting), settingsOf(f, setting.Key, newEntry(f))...)
		case f.shape == routeList:
			settings = append(settings, setting, Setting{Key: subKey(setting.Key, matchKey), field: f.child(matchKey)})
		case f.shape == ruleFile, f.shape == presetName:
			settings = append(settings, setting)
		default:
			setting.Default = formatValue(f.in(holder))
			settings = append(settings, setting)
		}
	}
	return settings
}

// IsList reports whether the setting takes a list.
func (s Setting) IsList() bool { return s.field.typ.Kind() == reflect.Slice }

// NeedsRestart reports whether a reload leaves the setting as it was.
func (s Setting) NeedsRestart() bool { return s.field.restart }

// Normalize checks a value, or one item of a list, and gives it in its usual
// form: values that mean the same come out the same. A rule line stays as it is.
func (s Setting) Normalize(text string) (string, error) {
	text = strings.TrimSpace(text)
	t := s.field.typ
	switch s.field.shape {
	case ruleList:
		_, err := s.field.parseRule(text)
		return text, err
	case list:
		t = t.Elem()
	}
	value, err := parseValue(s.field, t, text)
	if err != nil {
		return "", err
	}
	return formatValue(reflect.ValueOf(value)), nil
}
