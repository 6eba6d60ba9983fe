package config

import (
	"strings"

	"github.com/go-viper/mapstructure/v2"
	"github.com/spf13/viper"
)

// layer holds what one source says, by dotted key. Each value already has its
// field's type, because viper's own conversions are loose: to it 60 is 60 ns.
type layer map[string]any

// fill lays the layers over into, a pointer to a struct that holds the
// defaults. A later layer wins, value by value; a list is one value.
func fill(into any, layers ...layer) error {
	v := viper.New()
	for _, l := range layers {
		if err := v.MergeConfigMap(l.nested()); err != nil {
			return err
		}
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
		section[names[len(names)-1]] = value
	}
	return top
}
