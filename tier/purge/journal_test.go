package purge

import (
	"context"
	"fmt"
	"hash/crc32"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
)

const forever = 200 * 365 * 24 * time.Hour

func openJournal(t *testing.T, dataDir string) *Journal {
	t.Helper()
	j, err := OpenJournal(dataDir, forever, zerolog.Nop())
	check(t, err)
	return j
}

// write makes purges by issuer 7 durable.
func write(t *testing.T, j *Journal, targets ...string) {
	t.Helper()
	var records []*journalRecord
	for i, target := range targets {
		records = append(records, &journalRecord{
			entry:    entry{entryID: entryID{7, j.seen(7) + uint64(i) + 1}, command: Purge, vhost: "shop.test", target: target},
			position: max(j.base, j.latest.Load()) + uint64(i) + 1, received: time.Now().UnixMilli(),
		})
	}
	check(t, j.append(records))
	check(t, j.awaitDurable(context.Background()))
}

func journalled(t *testing.T, j *Journal) (targets []string) {
	t.Helper()
	check(t, j.after(0, func(r *journalRecord) { targets = append(targets, r.target) }))
	return targets
}

// contents reads a data directory's journal files by name.
func contents(t *testing.T, dataDir string) map[string]string {
	entries, err := os.ReadDir(filepath.Join(dataDir, "journal"))
	check(t, err)
	files := map[string]string{}
	for _, e := range entries {
		data, err := os.ReadFile(filepath.Join(dataDir, "journal", e.Name()))
		check(t, err)
		files[e.Name()] = string(data)
	}
	delete(files, "lock")
	return files
}

func TestTornLastRecordLosesNothingBeforeIt(t *testing.T) {
	t.Parallel()
	source := t.TempDir()
	j := openJournal(t, source)
	write(t, j, "/1", "/2")
	acknowledged, name, checkpoint := int(j.size()), filepath.Base(j.open.path), j.base
	write(t, j, "/3")
	check(t, j.Close())
	whole := contents(t, source)[name]
	// Every length, alternately cut off there and followed by the zeros that a file system leaves.
	for length := acknowledged; length < len(whole)-2; length++ {
		dir := t.TempDir()
		check(t, os.CopyFS(dir, os.DirFS(source)))
		check(t, os.WriteFile(filepath.Join(dir, "journal", name), []byte(whole[:length]+strings.Repeat("\x00", length%2*100)), 0o600))
		if strings.Trim(whole[length:], "\x00") == "" {
			break
		}
		j = openJournal(t, dir)
		write(t, j, "/4")
		check(t, j.Close())
		j = openJournal(t, dir)
		if got := journalled(t, j); !slices.Equal(got, []string{"/1", "/2", "/4"}) || j.seen(7) != 3 || !j.Covers(checkpoint) {
			t.Fatalf("torn at %d of %d: has %q, has seen %d, vouches: %t", length, len(whole), got, j.seen(7), j.Covers(checkpoint))
		}
		check(t, j.Close())
	}
}

func TestDamageBeforeTheEndIsNotCovered(t *testing.T) {
	dir := t.TempDir()
	j := openJournal(t, dir)
	write(t, j, "/first", "/second", "/third")
	path, base := j.open.path, j.base
	check(t, j.Close())
	check(t, os.WriteFile(path, []byte(strings.Replace(contents(t, dir)[filepath.Base(path)], "second", "sekond", 1)), 0o600))
	j = openJournal(t, dir)
	defer j.Close()
	if j.Covers(base+1) || !j.Covers(base+2) || j.seen(7) != 1 || !slices.Equal(journalled(t, j), []string{"/first", "/third"}) {
		t.Fatalf("unvouched up to %d, has seen %d, has %q", j.state.MissingUpTo-base, j.seen(7), journalled(t, j))
	}
}

func TestJournalStaysWithinItsSizeAndItsRetention(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	j := openJournal(t, dir)
	j.sizeLimit = 3 * fileSize
	const rounds, each = 12, 32
	for range rounds {
		write(t, j, slices.Repeat([]string{"/" + strings.Repeat("x", 20<<10)}, each)...)
		check(t, j.prune(0, time.Now()))
		if size := len(strings.Join(slices.Collect(maps.Values(contents(t, dir))), "")); size > 3*fileSize+4096 {
			t.Fatalf("the journal takes %d bytes", size)
		}
	}
	base, latest := j.base, j.latest.Load()
	check(t, j.Close())

	j = openJournal(t, dir)
	defer j.Close()
	p, err := j.missing(nil, 0)
	check(t, err)
	kept := uint64(len(journalled(t, j)))
	if j.Covers(base) || j.seen(7) != rounds*each || !slices.Equal(p.Pruned, []progress{{7, rounds*each - kept}}) || !p.More {
		t.Fatalf("has seen %d and kept %d; a new peer is told of the floors %v", j.seen(7), kept, p.Pruned)
	}
	j.retention = time.Hour
	check(t, j.prune(latest, time.Now()))
	check(t, j.prune(base, time.Now().Add(2*time.Hour)))
	if left := uint64(len(journalled(t, j))); left != kept {
		t.Fatalf("%d of %d are left, though they are recent or the store needs them", left, kept)
	}
	check(t, j.prune(latest, time.Now().Add(2*time.Hour)))
	if len(contents(t, dir)) != 1 || j.size() != 0 || j.seen(7) != rounds*each || !j.Covers(latest) {
		t.Fatalf("after the retention: %d bytes, has seen %d", j.size(), j.seen(7))
	}
}

// fixture copies the checked-in journal of format 1. It must never be made anew.
func fixture(t *testing.T) string {
	dir := t.TempDir()
	check(t, os.CopyFS(filepath.Join(dir, "journal"), os.DirFS("testdata/format-1")))
	return dir
}

var fixtureRecords = []journalRecord{
	{position: 101, received: 1e12, entry: entry{entryID: entryID{7, 4}, command: Purge, issued: 1e12, vhost: "shop.test", target: "/A", urls: []string{"/A", "/a"}}},
	{position: 102, received: 1e12, entry: entry{entryID: entryID{7, 5}, command: ExpireAfter, issued: 1e12, deadline: 2e12, vhost: "shop.test", target: "/d/*", patterns: []string{"/d/*"}}},
	{position: 103, received: 1e12, entry: entry{entryID: entryID{8, 1}, command: HardPurge, issued: 1e12, tag: "red"}},
	{position: 104, received: 1e12, void: true, entry: entry{entryID: entryID{8, 2}, command: Expire, once: 99, vhost: "shop.test", target: "/s", urls: []string{"/s"}}},
	{position: 105, received: 1e12, reset: true, entry: entry{entryID: entryID{9, 50}, command: HardPurge}},
}

func TestFormat1StillOpens(t *testing.T) {
	j := openJournal(t, fixture(t))
	defer j.Close()
	var records []journalRecord
	check(t, j.after(0, func(r *journalRecord) { records = append(records, *r) }))
	if !reflect.DeepEqual(records, fixtureRecords) {
		t.Fatalf("got %+v", records)
	}
	got := fmt.Sprint(j.Identity(), j.KnownPeers(), j.seen(7), j.seen(8), j.seen(9), j.tookEffect(99), j.Covers(99), j.Covers(100), j.state.Sync)
	if want := "FIXTURE[192.0.2.1:7946] 5 2 50 true false true {12345 Wed, 01 Jan 2020 00:00:00 GMT}"; got != want {
		t.Fatalf("got  %s\nwant %s", got, want)
	}
}

func TestUnknownFormatIsRefusedAndLeftAlone(t *testing.T) {
	header := le.AppendUint32([]byte(fileMagic), 2)
	header = le.AppendUint32(header, crc32.Checksum(header, castagnoli))
	for _, c := range []struct{ file, content, complaint string }{
		{stateName, `{"format": 2, "identity": ["of another shape"]}`, "format version 2"},
		{fileName(200), string(header) + "records of another shape", "format version 2"},
		{stateName, `{"format": 1, "ident`, "is damaged"},
	} {
		dir := fixture(t)
		check(t, os.WriteFile(filepath.Join(dir, "journal", c.file), []byte(c.content), 0o600))
		before := contents(t, dir)
		if _, err := OpenJournal(dir, time.Second, zerolog.Nop()); err == nil || !strings.Contains(err.Error(), c.complaint) || !strings.Contains(err.Error(), c.file) {
			t.Errorf("%s: %v", c.file, err)
		}
		if !maps.Equal(before, contents(t, dir)) {
			t.Errorf("%s: the journal was changed", c.file)
		}
	}
}

func TestEachRunStartsBeyondEveryEarlierPosition(t *testing.T) {
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	first := firstPosition(0, now)
	for what, next := range map[string]uint64{
		"a restart within the second": firstPosition(first, now),
		"a clock set back":            firstPosition(first, time.Unix(0, 0)),
		"a journal from a backup":     firstPosition(0, now.Add(time.Second)),
	} {
		if next < first+runSpan {
			t.Errorf("%s: starts at %d after %d", what, next, first)
		}
	}
}
