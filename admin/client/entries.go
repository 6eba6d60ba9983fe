package client

import (
	"fmt"
	"strings"

	"tiercache/tier/text"
)

// ReadTargets reads a list of purge targets, in any encoding that settings may have.
func ReadTargets(list []byte) ([]string, error) {
	decoded, err := text.Decode(list, "")
	if err != nil {
		return nil, err
	}
	var all []string
	for number, line := range text.Numbered(decoded) {
		targets, err := text.Targets(line)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
		all = append(all, targets...)
	}
	return all, nil
}

// withoutFragment drops what a browser's address bar shows but never sends, so no key has it.
func withoutFragment(target string) string {
	target, _, _ = strings.Cut(target, "#")
	return target
}
