package units

import (
	"fmt"
	"strconv"
	"strings"
)

// The binary units.
const (
	KiB = 1 << 10
	MiB = 1 << 20
	GiB = 1 << 30
	TiB = 1 << 40
)

var sizeUnits = map[string]int64{
	"b": 1, "byte": 1, "bytes": 1,
	"k": KiB, "ki": KiB, "kib": KiB, "kb": 1e3,
	"m": MiB, "mi": MiB, "mib": MiB, "mb": 1e6,
	"g": GiB, "gi": GiB, "gib": GiB, "gb": 1e9,
	"t": TiB, "ti": TiB, "tib": TiB, "tb": 1e12,
}

// ParseSize reads 512MiB, 64k (both binary) or 2GB (decimal), in any letter
// case, as bytes. A number alone counts in bare.
func ParseSize(s string, bare int64) (int64, error) {
	amount, name, rest, ok := cutQuantity(strings.TrimSpace(s))
	unit := sizeUnits[name]
	if name == "" {
		unit = bare
	}
	if !ok || unit == 0 || rest != "" {
		return 0, fmt.Errorf("expected a size such as 64k, 512MiB or 2GB, got %q", s)
	}
	exact := times(amount, unit)
	// 102.400 is a thousands separator to some, and nobody means part of a byte.
	if unit == 1 && strings.Contains(s, ".") {
		return 0, fmt.Errorf("expected a whole number of bytes, got %q", s)
	}
	size, ok := whole(exact)
	if !ok {
		return 0, fmt.Errorf("expected a size below 8 EiB, got %q", s)
	}
	return size, nil
}

// FormatSize writes size in the largest binary unit that divides it.
func FormatSize(size int64) string {
	for _, name := range []string{"TiB", "GiB", "MiB", "KiB"} {
		if unit := sizeUnits[strings.ToLower(name)]; size != 0 && size%unit == 0 {
			return strconv.FormatInt(size/unit, 10) + name
		}
	}
	return strconv.FormatInt(size, 10) + "B"
}
