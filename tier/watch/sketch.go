package watch

import (
	"hash/maphash"
	"runtime"
	"sync/atomic"
)

const (
	sketchSets = 64
	sketchWays = 8
	maxText    = 250
)

// sketch finds the heaviest keys in a fixed space, after Metwally's Space-Saving: in each set, a
// new key takes over the lightest one's place and weight, and remembers that this weight is not its own.
type sketch struct {
	sets [sketchSets]set
}

type set struct {
	busy   atomic.Bool // a request that finds it so is not counted, and does not wait
	period int64
	ways   [sketchWays]way
	texts  [sketchWays][maxText]byte
}

type way struct {
	hash              uint64
	weight, inherited uint64
	kind, length      uint8
}

// add counts a key, which is kind and text or, unless byText, its kind alone with the latest text.
func (s *sketch) add(period int64, kind uint8, text string, byText bool, weight uint64) {
	hash := uint64(kind)
	if byText {
		hash = maphash.String(seed, text)
	}
	set := &s.sets[hash%sketchSets]
	busy := set.busy.Swap(true)
	if busy {
		return
	}
	if set.period < period {
		set.period, set.ways = period, [sketchWays]way{}
	}
	at := set.placeOf(hash)
	w := &set.ways[at]
	if w.hash != hash || w.weight == 0 || !byText {
		w.kind, w.length = kind, uint8(copy(set.texts[at][:], text))
	}
	if w.hash != hash {
		w.hash, w.inherited = hash, w.weight
	}
	w.weight += weight
	set.busy.Store(false)
}

func (s *set) placeOf(hash uint64) (lightest int) {
	for i := range s.ways {
		if s.ways[i].hash == hash {
			return i
		}
		if s.ways[i].weight < s.ways[lightest].weight {
			lightest = i
		}
	}
	return lightest
}

// each gives the keys that were counted in a period, with the weight that is surely theirs.
func (s *sketch) each(period int64, take func(kind uint8, text string, weight uint64)) {
	for i := range s.sets {
		set := s.sets[i].snapshot()
		for at, w := range set.ways {
			if set.period == period && w.weight > 0 {
				take(w.kind, string(set.texts[at][:w.length]), w.weight-w.inherited)
			}
		}
	}
}

func (s *set) snapshot() *set {
	copied := new(set)
	for s.busy.Swap(true) {
		runtime.Gosched() // its holder does a few dozen instructions, and waits for nothing
	}
	copied.period, copied.ways, copied.texts = s.period, s.ways, s.texts
	s.busy.Store(false)
	return copied
}
