package client

import (
	"iter"
	"strings"

	"tiercache/tier/text"
)

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// Entries reads a list of URLs or targets, one a line, in any encoding that settings may have.
// It gives each with its line number, and leaves out blank lines and comments.
func Entries(list []byte) (iter.Seq2[int, string], error) {
	decoded, err := text.Decode(list, "")
	if err != nil {
		return nil, err
	}
	return func(yield func(int, string) bool) {
		number := 0
		for line := range strings.Lines(lineEnds.Replace(decoded)) {
			number++
			if entry := strings.TrimSpace(withoutFragment(line)); entry != "" && !yield(number, entry) {
				return
			}
		}
	}, nil
}

// withoutFragment drops what a browser's address bar shows but never sends, so no key has it.
func withoutFragment(target string) string {
	target, _, _ = strings.Cut(target, "#")
	return target
}
