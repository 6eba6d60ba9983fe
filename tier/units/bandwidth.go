package units

import (
	"fmt"
	"strconv"
	"strings"
)

// Bandwidth is an amount in a unit. The unit is kept, because one bandwidth
// lends it to others that are written as bare numbers.
type Bandwidth struct {
	Amount float64
	Unit   string // in lower case; empty for a bare number
}

// bitRates are in bytes a second. Any size unit is also a rate.
var bitRates = map[string]float64{"bps": 1.0 / 8, "kbps": 1e3 / 8, "mbps": 1e6 / 8, "gbps": 1e9 / 8}

// UnmarshalText reads 800, 1000kbps, 2.5mbps or 512KiB/s.
func (b *Bandwidth) UnmarshalText(text []byte) error {
	amount, unit, rest, ok := cutQuantity(strings.TrimSpace(string(text)))
	perSecond := sizeUnits[unit] != 0 && (rest == "" || strings.EqualFold(rest, "/s"))
	if !ok || !perSecond && (rest != "" || unit != "" && bitRates[unit] == 0) {
		return fmt.Errorf("expected a bandwidth such as 800kbps, 2.5mbps or 512KiB/s, got %q", text)
	}
	b.Amount, _ = amount.Float64()
	b.Unit = unit
	return nil
}

// BytesPerSecond gives the rate. A bare number counts in the unit bare, or in kbps without one.
func (b Bandwidth) BytesPerSecond(bare string) float64 {
	for _, unit := range [...]string{b.Unit, bare} {
		if unit != "" {
			return b.Amount * max(bitRates[unit], float64(sizeUnits[unit]))
		}
	}
	return b.Amount * bitRates["kbps"]
}

func (b Bandwidth) String() string { return strconv.FormatFloat(b.Amount, 'f', -1, 64) + b.Unit }
