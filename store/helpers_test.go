package store

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"tiercache/ring/rendezvous"
)

var noise = func() string {
	b := make([]byte, 2*ChunkLimit)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return string(b)
}()

// content is bytes that follow from a number.
func content(n uint64, size int) string { return noise[rendezvous.Mix(n)%ChunkLimit:][:size] }

func keyOf(n int) Key { return Key{Group: "shop.test/" + strconv.Itoa(n)} }

func numbered(n, size int) *Object {
	return &Object{Key: keyOf(n), Version: uint64(n), Size: int64(size), Meta: "meta", Body: content(uint64(n), size)}
}

func optionsFor(size int64, paths ...string) Options {
	o := DefaultOptions()
	o.Memory, o.FailCount = MinMemory, 3
	for _, path := range paths {
		o.Disks = append(o.Disks, DiskOptions{path, size})
	}
	return o
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, o Options, env Env) *Store {
	t.Helper()
	s, err := Open(o, env)
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

// inFakeTime runs a test whose timers fire as soon as all its goroutines wait.
func inFakeTime(t *testing.T, test func(t *testing.T, files *fakeFS)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) { test(t, newFakeFS()) })
}

func putRange(t testing.TB, s *Store, from, to, size int) {
	t.Helper()
	for n := from; n < to; n++ {
		must(t, s.Put(numbered(n, size), 0))
	}
}

// present counts the numbered objects that hit, and fails the test if one is wrong.
func present(t testing.TB, s *Store, from, to int) (count int) {
	t.Helper()
	for n := from; n < to; n++ {
		if o, _, found := s.Get(keyOf(n)); found {
			if count++; o.Body != content(uint64(n), int(o.Size)) || o.Meta != "meta" {
				t.Errorf("object %d is wrong", n)
			}
		}
	}
	return count
}

func expectPresent(t testing.TB, s *Store, from, to, want int) {
	t.Helper()
	if got := present(t, s, from, to); got != want {
		t.Fatalf("%d of objects %d to %d hit, want %d", got, from, to, want)
	}
}

func chunkBytes(s *Store, k Key, version uint64, index int) (string, bool) {
	c, found := s.Chunk(k, version, index)
	if !found {
		return "", false
	}
	b := make([]byte, c.Len())
	_, err := c.ReadAt(b, 0)
	return string(b), err == nil
}

// visitor takes one action on what it matches.
type visitor struct {
	matches func(*Object) bool
	action  Action
}

func (v visitor) Matches(o *Object) bool { return v.matches == nil || v.matches(o) }

func (v visitor) Decide(_ *Object, m Marks) Action {
	return Action{Marks: m | v.action.Marks, Delete: v.action.Delete}
}

func sweepAll(t testing.TB, s *Store, v Visitor) {
	t.Helper()
	must(t, s.Sweep(context.Background(), v))
}

func statuses(s *Store) string {
	var all []DiskStatus
	for _, d := range s.Disks() {
		all = append(all, d.Status)
	}
	return fmt.Sprint(all)
}

// settle lets a second of fake time pass.
func settle() {
	time.Sleep(time.Second)
	synctest.Wait()
}
