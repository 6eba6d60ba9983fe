package store

import "tiercache/ring/rendezvous"

// bloom is a Bloom filter that keeps each term's four bits in one word, so that asking it costs one cache miss.
type bloom []uint64

func newBloom(bits int) bloom { return make(bloom, (bits+63)/64) }

func (b bloom) locate(t term) (word int, bits uint64) {
	h := rendezvous.Mix(uint64(t))
	return int((h >> 32) * uint64(len(b)) >> 32), 1<<(h&63) | 1<<(h>>6&63) | 1<<(h>>12&63) | 1<<(h>>18&63)
}

func (b bloom) add(t term) {
	word, bits := b.locate(t)
	b[word] |= bits
}

func (b bloom) mayHave(t term) bool {
	if len(b) == 0 {
		return false
	}
	word, bits := b.locate(t)
	return b[word]&bits == bits
}
