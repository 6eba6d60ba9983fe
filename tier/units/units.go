// Package units reads and writes durations, sizes and bandwidths as people write them.
package units

import (
	"math/big"
	"strings"
	"unicode"
)

// longestText bounds the arithmetic that one value can ask for.
const longestText = 200

// cutQuantity takes a decimal number and the unit after it, in lower case, from the start of s.
func cutQuantity(s string) (amount *big.Rat, unit, rest string, ok bool) {
	number, rest := cutWhile(s, func(c rune) bool { return '0' <= c && c <= '9' || c == '.' })
	if len(s) > longestText || strings.HasSuffix(number, ".") {
		return nil, "", "", false
	}
	amount, ok = new(big.Rat).SetString(number)
	unit, rest = cutWhile(strings.TrimSpace(rest), unicode.IsLetter)
	return amount, strings.ToLower(unit), strings.TrimSpace(rest), ok
}

func cutWhile(s string, in func(rune) bool) (run, rest string) {
	rest = strings.TrimLeftFunc(s, in)
	return s[:len(s)-len(rest)], rest
}

func times(amount *big.Rat, unit int64) *big.Rat {
	return new(big.Rat).Mul(amount, new(big.Rat).SetInt64(unit))
}

// whole rounds down. It is false for a value that int64 cannot hold.
func whole(value *big.Rat) (int64, bool) {
	n := new(big.Int).Quo(value.Num(), value.Denom())
	return n.Int64(), n.IsInt64()
}
