package config

import (
	"maps"
	"strings"

	"github.com/go-viper/mapstructure/v2"
	"github.com/spf13/viper"
)

// layer holds what one source says, by dotted key. Each value already has its
// field's type, because viper's own conversions are loose: to it 60 is 60 ns.
// A rule list is a ruleLines.
type layer map[string]any

// overlay is the layers as one. A later layer wins, value by value; a list is one value.
func overlay(layers ...layer) layer {
	all := layer{}
	for _, l := range layers {
		maps.Copy(all, l)
	}
	return all
}

// fill lays l over into, a pointer to a struct that holds the defaults.
func fill(into any, l layer) error {
	v := viper.New()
	if err := v.MergeConfigMap(l.nested()); err != nil {
		return err
	}
	return v.UnmarshalExact(into, func(c *mapstructure.DecoderConfig) {
		c.DecodeHook, c.WeaklyTypedInput, c.ZeroFields = nil, false, true
	})
}

func (l layer) nested() map[string]any {
	top := map[string]any{}
	for key, value := range l {
		names := strings.Split(key, ".")
		section := top
		for _, name := range names[:len(names)-1] {
			inner, ok := section[name].(map[string]any)
			if !ok {
				inner = map[string]any{}
				section[name] = inner
			}
			section = inner
		}
		if lines, isRules := value.(ruleLines); isRules {
			value = lines.parsed.Interface()
		}
		section[names[len(names)-1]] = value
	}
	return top
}
