// Package coding knows the content codings that a node makes: the settings, which one a
// request prefers, their encoders, and the ETags of what they yield. It does no I/O of its own.
package coding

import (
	"fmt"
	"strconv"
	"strings"

	"tiercache/tier/header"
)

// Coding is a content coding, by its name in HTTP. The zero value leaves a body plain.
type Coding string

// The codings.
const (
	Plain  Coding = ""
	Brotli Coding = "br"
	Zstd   Coding = "zstd"
	Gzip   Coding = "gzip"
)

func named(name string) Coding {
	for _, c := range [...]Coding{Brotli, Zstd, Gzip} {
		if strings.EqualFold(name, string(c)) {
			return c
		}
	}
	return Plain
}

// UnmarshalText reads a name.
func (c *Coding) UnmarshalText(text []byte) error {
	*c = named(string(text))
	if *c == Plain {
		return fmt.Errorf("expected br, zstd or gzip, got %q", text)
	}
	return nil
}

// Choose gives the offered coding that a request weighs highest. Among equals the first wins.
func Choose(request header.List, offered ...Coding) Coding {
	accepted := request.Joined("Accept-Encoding")
	chosen, best := Plain, 0.0
	for _, c := range offered {
		if weight := weightOf(accepted, string(c)); weight > best {
			chosen, best = c, weight
		}
		if best == 1 {
			return chosen
		}
	}
	if weightOf(accepted, "identity") > best {
		return Plain
	}
	return chosen
}

// weightOf is from 0, for a coding that is refused or not covered, to 1.
func weightOf(accepted, coding string) float64 {
	others := 0.0
	for member := range header.Members(accepted) {
		name, params, _ := strings.Cut(member, ";")
		switch name = strings.TrimSpace(name); {
		case strings.EqualFold(name, coding), coding == string(Gzip) && strings.EqualFold(name, "x-gzip"):
			return parseWeight(params)
		case name == "*":
			others = parseWeight(params)
		}
	}
	return others
}

func parseWeight(params string) float64 {
	_, text, found := strings.Cut(params, "=")
	if !found {
		return 1
	}
	if weight, err := strconv.ParseFloat(strings.TrimSpace(text), 64); err == nil && weight > 0 {
		return min(weight, 1)
	}
	return 0
}
