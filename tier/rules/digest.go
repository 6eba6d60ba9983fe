package rules

import (
	"fmt"

	"github.com/zeebo/xxh3"
)

// Nodes compare digests to learn whether they have the same rules. Rules that are only written differently count as other rules.

// Digest sums up what decides whether a request is bypassed.
func (b *Bypass) Digest() uint64 {
	text := fmt.Appendln(nil, b.Get, b.Post)
	for i := range b.Rules {
		text = fmt.Appendln(text, b.Rules[i].line)
	}
	return xxh3.Hash(text)
}

// RequestDigest sums up the $REQ and $ORGREQ rules.
func (h *Headers) RequestDigest() uint64 {
	var text []byte
	for i := range h.Rules {
		if h.Rules[i].target != ClientResponse {
			text = fmt.Appendln(text, h.FirstOnly, h.Rules[i].line)
		}
	}
	return xxh3.Hash(text)
}
