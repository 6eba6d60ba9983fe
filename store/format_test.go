package store

import (
	"flag"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"testing/synctest"
)

var writeFixture = flag.String("write-fixture", "", "write a disk in today's format to this directory")

const fixtureDir = "testdata/format-1"

var fixtureObject = Object{
	Key: Key{"shop.test/video", "gzip"}, Tags: []string{"red", "blue"}, Position: 3, Version: 1 << 40, Size: 5, Validated: 1_700_000_000_000, Meta: "its meta",
}

// fixtureDisk has every kind of record, in a sealed segment and in one that a kill left open.
func fixtureDisk(t *testing.T, files *fakeFS) {
	o, env := optionsFor(MinDiskSize, "/a"), Env{FS: files, Identity: "fixture"}
	s := open(t, o, env)
	for n := range 3 {
		must(t, s.Put(&Object{Key: keyOf(n), Size: 4, Body: "body"}, 0))
	}
	must(t, s.PutChunk(fixtureObject.Key, fixtureObject.Version, 0, []byte("chunk")))
	s.Delete(keyOf(0), 0)
	must(t, s.Close())
	s = open(t, o, env)
	must(t, s.Put(&fixtureObject, 4))
	s.SweepGroup(keyOf(1).Group, visitor{action: Action{Marks: 1}})
	must(t, s.Checkpoint(7))
	settle()
	files.kill()
}

func TestFormat1StillOpens(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		if *writeFixture != "" {
			fixtureDisk(t, files)
			for name, data := range files.copyOfAll() {
				must(t, os.WriteFile(filepath.Join(*writeFixture, filepath.Base(name)), data, 0o644))
			}
		}
		dir := t.TempDir()
		must(t, os.CopyFS(dir, os.DirFS(fixtureDir)))
		s := open(t, optionsFor(MinDiskSize, dir), Env{Identity: "fixture", Position: 9})
		if o, marks, _ := s.Get(fixtureObject.Key); !reflect.DeepEqual(o, &fixtureObject) || marks != 4 {
			t.Fatalf("got %+v with marks %d", o, marks)
		}
		chunk, _ := chunkBytes(s, fixtureObject.Key, fixtureObject.Version, 0)
		_, _, deleted := s.Get(keyOf(0))
		if o, marks, found := s.Get(keyOf(1)); !found || o.Body != "body" || marks != 1 || deleted || chunk != "chunk" || s.Position() != 7 {
			t.Fatalf("got %+v with marks %d, chunk %q, position %d", o, marks, chunk, s.Position())
		}
	})
}

// The target gives each input a good checksum, or it would never get past it.
func FuzzRecord(f *testing.F) {
	r := objectRecord(kindObject, 1, id{1, 2}, &fixtureObject)
	f.Add([]byte(r.entry), r.meta)
	f.Add([]byte(checkpointEntry(checkpointOpening, 1, 2)), []byte{})
	f.Fuzz(func(t *testing.T, listed, payload []byte) {
		b := le.AppendUint32(le.AppendUint32(nil, entrySum(1, 2, listed)), uint32(len(listed)))
		e, _, err := parseRecord(append(append(b, listed...), payload...), 1, 2)
		var first, second Object
		if err != nil {
			return
		}
		metaSize, ok := e.describe(&first)
		if !ok {
			return
		}
		first.Meta, first.Body = string(payload[:metaSize]), string(payload[metaSize:])
		again, _ := objectRecord(e.kind(), e.marks(), e.id(), &first).entry.describe(&second)
		if second.Meta, second.Body = string(payload[:again]), string(payload[again:]); !reflect.DeepEqual(first, second) {
			t.Fatalf("%+v became %+v", first, second)
		}
	})
}

// Whatever a segment holds, the store opens or names the format, gives no other object, and goes on working.
func FuzzSegment(f *testing.F) {
	names := []string{"probation-0000000000000000.seg", "probation-0000000000000001.seg"}
	first, err := os.ReadFile(filepath.Join(fixtureDir, names[0]))
	must(f, err)
	second, err := os.ReadFile(filepath.Join(fixtureDir, names[1]))
	must(f, err)
	f.Add(first, second)
	f.Add(first[:len(first)-1], []byte{})
	f.Fuzz(func(t *testing.T, first, second []byte) {
		synctest.Test(t, func(t *testing.T) {
			files := newFakeFS()
			for n, data := range [][]byte{first, second} {
				if _, err := checkHeader(data, 0); err != nil {
					return
				}
				files.names["/a/"+names[n]] = &inode{data: data[:len(data):len(data)]}
			}
			o, env := optionsFor(64<<20, "/a"), Env{FS: files, Identity: "fixture"}
			s := open(t, o, env)
			if got, _, found := s.Get(fixtureObject.Key); found && !reflect.DeepEqual(got, &fixtureObject) {
				t.Fatalf("got %+v", got)
			}
			sweepAll(t, s, visitor{action: Action{Delete: true}})
			putRange(t, s, 10, 11, 10)
			must(t, s.Close())
			s = open(t, o, env)
			expectPresent(t, s, 0, 11, 1)
		})
	})
}
