package parent

import (
	"sync"
	"time"
)

const writtenWords = 1 << 14 // a million bits

// written is the keys that an unsafe method has lately passed through this parent.
// Their previous owners heard nothing of that, so their cached entries must not be borrowed.
// Keys share bits, which at worst costs the origin a fetch.
type written struct {
	mu              sync.Mutex
	began           time.Time // of current
	current, former *[writtenWords]uint64
}

// add remembers a key for at least keep.
func (w *written) add(hash uint64, now time.Time, keep time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.current == nil || now.Sub(w.began) > keep {
		w.began, w.current, w.former = now, new([writtenWords]uint64), w.current
	}
	word, bit := writtenBit(hash)
	w.current[word] |= bit
}

func (w *written) has(hash uint64) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	word, bit := writtenBit(hash)
	return w.current != nil && w.current[word]&bit != 0 || w.former != nil && w.former[word]&bit != 0
}

func writtenBit(hash uint64) (word, bit uint64) { return hash / 64 % writtenWords, 1 << (hash % 64) }

// NoteWrite keeps FetchPrevious from asking for a key that a request changes at the origin.
func (p *Parents) NoteWrite(hash uint64) {
	if warmup := p.cluster.Warmup(); warmup > 0 {
		p.written.add(hash, time.Now(), warmup)
	}
}
