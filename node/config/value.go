package config

import (
	"encoding"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"tiercache/tier/rules"
	"tiercache/tier/units"
	"tiercache/tier/vhost"
)

// parseValue reads text as the type t of the setting f. An address range gives several prefixes.
func parseValue(f *field, t reflect.Type, text string) (any, error) {
	value := reflect.New(t)
	unmarshaler, readsItself := value.Interface().(encoding.TextUnmarshaler)
	switch {
	case t == prefixType:
		addresses, err := rules.ParseIPRange(text)
		return addresses.Prefixes(), err
	case readsItself:
		err := unmarshaler.UnmarshalText([]byte(text))
		return value.Elem().Interface(), err
	case t == durationType:
		return units.ParseDuration(text, f.bareDuration)
	case t.Kind() == reflect.Int64:
		return units.ParseSize(text, f.bareSize)
	case t.Kind() == reflect.Int:
		return parseCount(text, f.percent)
	case t.Kind() == reflect.Float64:
		return parseNumber(text)
	case t.Kind() == reflect.Bool:
		return parseSwitch(text)
	case f.keywords != nil:
		return parseKeyword(f.keywords, text)
	}
	return text, nil
}

func parseCount(text string, percent bool) (int, error) {
	digits := text
	if percent {
		digits = strings.TrimSpace(strings.TrimSuffix(text, "%"))
	}
	n, err := strconv.ParseInt(digits, 10, 32)
	if err != nil || n < 0 {
		return 0, fmt.Errorf("expected a whole number from 0 to %d, got %q", math.MaxInt32, text)
	}
	return int(n), nil
}

func parseNumber(text string) (float64, error) {
	n, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(n) || math.IsInf(n, 0) {
		return 0, fmt.Errorf("expected a number such as 1 or 0.5, got %q", text)
	}
	return n, nil
}

func parseSwitch(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "on", "true", "yes", "1":
		return true, nil
	case "off", "false", "no", "0":
		return false, nil
	}
	return false, fmt.Errorf("expected on or off, got %q", text)
}

func parseKeyword(names []string, text string) (string, error) {
	if name := strings.ToLower(text); slices.Contains(names, name) {
		return name, nil
	}
	return "", fmt.Errorf("expected one of %s, got %q", strings.Join(names, ", "), text)
}

// formatValue is the inverse of parseValue. It joins a list's items with commas.
func formatValue(value reflect.Value) string {
	switch v := value.Interface().(type) {
	case time.Duration:
		return units.FormatDuration(v)
	case int64:
		return units.FormatSize(v)
	case bool:
		if v {
			return "on"
		}
		return "off"
	case vhost.ErrorStatus:
		if v == vhost.Gateway {
			return "gateway"
		}
	case netip.Prefix:
		if v.IsSingleIP() {
			return v.Addr().String()
		}
	}
	if value.Kind() != reflect.Slice {
		return fmt.Sprint(value.Interface())
	}
	items := make([]string, value.Len())
	for i := range items {
		items[i] = formatValue(value.Index(i))
	}
	return strings.Join(items, ", ")
}
