package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"tiercache/store/bytesview"
)

const (
	modelKeys      = 150
	crashesPerSeed = 25
)

// A seed fixes the operations and the faults. The writers still run beside them, so a rare failure may take -count to show again.
func TestCrashesNeverGiveWrongOrRevivedObjects(t *testing.T) {
	crashes := 200
	if os.Getenv("TIERCACHE_LONG") == "1" {
		crashes = 10_000
	}
	for seed := range uint64(crashes / crashesPerSeed) {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			inFakeTime(t, func(t *testing.T, files *fakeFS) {
				m := model{t: t, random: rand.New(rand.NewPCG(seed, 0)), files: files, records: []*Object{nil}}
				m.options = optionsFor(MinDiskSize, []string{"/a", "/b"}[:1+seed%2]...)
				defer func() {
					if m.store != nil {
						m.store.Close()
					}
				}()
				for range crashesPerSeed {
					m.start()
					m.runUntilCrash()
				}
				if m.start(); m.survivors == 0 {
					t.Fatal("no object ever outlived a crash")
				}
			})
		})
	}
}

// model knows what a store may answer. It plays the purge journal too.
type model struct {
	t       *testing.T
	random  *rand.Rand
	files   *fakeFS
	options Options
	store   *Store

	records   []*Object // all that were ever written, by Validated; 0 stands for none
	current   [modelKeys]int64
	unsynced  [modelKeys][]int64 // what a key has held since the last sync
	purges    []modelPurge       // the first has position 1
	pruned    uint64
	survivors int
}

type modelPurge struct {
	group, tag string
	visitor
}

func modelKey(n int) Key {
	return Key{"shop.test/" + strconv.Itoa(n/3), []string{"", "gzip", "br"}[n%3]}
}

func (m *model) position() uint64 { return uint64(len(m.purges)) }

func (m *model) crashed() (dead bool) {
	m.files.with(func() { dead = m.files.dead })
	return dead
}

// injectFaults has the machine stop at some call, and others before it fail.
func (m *model) injectFaults(calls int) {
	files, random := m.files, rand.New(rand.NewPCG(m.random.Uint64(), 0))
	oneIn := []int{1 << 30, 1 << 30, 200, 20}[m.random.IntN(4)]
	calls = m.random.IntN(calls)
	files.setFault(func(call, _ string) error {
		if calls--; calls < 0 {
			files.dead = true
		} else if random.IntN(oneIn) == 0 {
			if (call == "create" || call == "write") && random.IntN(2) == 0 {
				return syscall.ENOSPC
			}
			return syscall.EIO
		}
		return nil
	})
}

func (m *model) start() {
	for {
		if m.random.IntN(5) == 0 {
			m.injectFaults(400)
		}
		var err error
		m.store, err = Open(m.options, Env{FS: m.files, Position: m.position(), Covers: func(position uint64) bool { return position >= m.pruned }})
		if err == nil {
			for _, p := range m.purges[m.store.Position():] {
				m.sweep(p)
			}
			if m.files.setFault(nil); !m.crashed() {
				break
			}
		} else if !errors.Is(err, errDead) {
			m.t.Fatal(err)
		}
		m.crash()
	}
	for n := range modelKeys {
		got := m.read(n)
		if got != 0 && got != m.current[n] && !slices.Contains(m.unsynced[n], got) {
			m.t.Fatalf("key %d came back as record %d, which was replaced before the last sync", n, got)
		}
		if m.set(n, got); got != 0 {
			m.survivors++
		}
	}
}

func (m *model) crash() {
	old := m.files
	if m.random.IntN(4) == 0 {
		m.files = old.kill()
	} else {
		m.files = old.cutPower(m.random)
	}
	if m.store != nil {
		m.store.Close()
	}
	synctest.Wait()
	if must(m.t, old.misuse); old.peak > MinDiskSize || old.handles != 0 || len(old.locks) != 0 {
		m.t.Fatalf("a disk reached %d bytes; %d files and %d locks were left open", old.peak, old.handles, len(old.locks))
	}
}

func (m *model) runUntilCrash() {
	m.injectFaults(600)
	if m.random.IntN(6) == 0 {
		m.files.with(func() { m.files.room = 1 + m.random.Int64N(MinDiskSize) })
	}
	for steps := 0; steps < 400 && !m.crashed(); steps++ {
		m.step(m.random.IntN(1 + m.random.IntN(modelKeys)))
		if m.random.IntN(4) == 0 {
			synctest.Wait()
		}
	}
	m.crash()
}

func (m *model) step(n int) {
	s, held := m.store, m.records[m.current[n]]
	switch roll := m.random.IntN(1000); {
	case roll < 420:
		m.put(n)
	case roll < 750:
		if got := m.read(n); got != 0 && got != m.current[n] {
			m.t.Fatalf("key %d gave record %d, want %d", n, got, m.current[n])
		}
	case roll < 820 && held != nil:
		m.rewrite(n, *held)
	case roll < 860 && held != nil:
		s.Delete(held.Key, held.Version)
		m.set(n, 0)
	case roll < 920:
		m.purge(n)
	case roll < 940:
		if s.Sync() == nil && !m.crashed() {
			clear(m.unsynced[:])
		}
	case roll < 960:
		_ = s.Checkpoint(m.position()) // Position says how far it got
		if m.random.IntN(10) == 0 && !m.crashed() {
			m.pruned = s.Position()
		}
	case roll < 990:
		time.Sleep(writeInterval)
	case roll < 992:
		must(m.t, s.Unmount(m.options.Disks[n%len(m.options.Disks)].Path))
	default:
		_ = s.Mount(m.options.Disks[n%len(m.options.Disks)].Path) // faults may refuse it
	}
}

func (m *model) set(n int, record int64) {
	m.unsynced[n], m.current[n] = append(m.unsynced[n], m.current[n]), record
}

func (m *model) record(o Object) *Object {
	o.Validated, o.Position, o.Meta = int64(len(m.records)), m.position(), content(uint64(len(m.records)), 40)
	m.records = append(m.records, &o)
	return &o
}

func (m *model) put(n int) {
	o := Object{Key: modelKey(n), Version: uint64(len(m.records)), Tags: []string{"all", strconv.Itoa(m.random.IntN(20))}}
	if o.Size = m.random.Int64N(InlineLimit >> m.random.IntN(4)); m.random.IntN(10) == 0 {
		o.Size += InlineLimit
		for index := range 2 {
			_ = m.store.PutChunk(o.Key, o.Version, index, bytesview.Bytes(content(o.Version+uint64(index)<<32, int(o.Size)))) // it may be missing
		}
	} else {
		o.Body = content(o.Version, int(o.Size))
	}
	stored := m.record(o)
	if m.set(n, stored.Validated); m.store.Put(stored, 0) != nil {
		m.set(n, 0)
	}
}

func (m *model) rewrite(n int, held Object) {
	_, marks, _ := m.store.Get(held.Key)
	if o := m.record(held); m.store.Rewrite(o, marks, 0) {
		m.set(n, o.Validated)
	}
}

func (m *model) purge(n int) {
	p, position := modelPurge{group: modelKey(n).Group}, m.position()+1
	if m.random.IntN(3) == 0 {
		p = modelPurge{tag: strconv.Itoa(m.random.IntN(20))}
	}
	p.action = []Action{{Delete: true}, {Marks: 1}, {Marks: 2}}[m.random.IntN(3)]
	p.matches = func(o *Object) bool {
		return o.Position < position && (o.Key.Group == p.group || slices.Contains(o.Tags, p.tag))
	}
	m.purges = append(m.purges, p)
	m.sweep(p)
}

func (m *model) sweep(p modelPurge) {
	if p.group != "" {
		m.store.SweepGroup(p.group, p)
	} else {
		sweepAll(m.t, m.store, p)
	}
}

// read checks an object's bytes and marks, and returns the number of its record.
func (m *model) read(n int) int64 {
	o, marks, found := m.store.Get(modelKey(n))
	if !found {
		return 0
	}
	want := m.records[o.Validated]
	if o.Key != want.Key || o.Body != want.Body || o.Meta != want.Meta || o.Version != want.Version ||
		o.Position != want.Position || o.Size != want.Size || !slices.Equal(o.Tags, want.Tags) {
		m.t.Fatalf("key %d: record %d is not as it was written", n, o.Validated)
	}
	var wantMarks Marks
	for _, p := range m.purges[o.Position:] {
		if p.matches(o) {
			if wantMarks |= p.action.Marks; p.action.Delete {
				m.t.Fatalf("key %d gave record %d, which was hard-purged", n, o.Validated)
			}
		}
	}
	if marks != wantMarks {
		m.t.Fatalf("key %d: record %d has marks %d, want %d", n, o.Validated, marks, wantMarks)
	}
	for index := range 2 {
		if got, found := chunkBytes(m.store, o.Key, o.Version, index); found && got != content(o.Version+uint64(index)<<32, int(o.Size)) {
			m.t.Fatalf("key %d: chunk %d of record %d is wrong", n, index, o.Validated)
		}
	}
	return o.Validated
}
