package purge

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

func activateRecords(f *Fences, records ...*journalRecord) *batch {
	position := f.Position()
	for _, r := range records {
		position++
		r.position = position
	}
	b := newBatch(records, position)
	f.activate(b)
	return b
}

func randomPath(random *rand.Rand, alphabet string) string {
	path := "/"
	for range random.IntN(7) {
		path += string(alphabet[random.IntN(len(alphabet))])
	}
	return path
}

func TestFencesAgreeWithAWalkThroughTheRecords(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	vhosts, tags := []string{"a.test", "a.test.too"}, []string{"x", "y", "z"}
	for range 30 {
		var f Fences
		var records []*journalRecord
		names := map[*journalRecord]func(vhost, path, tag string) bool{}
		for i := range 25 {
			r := &journalRecord{entry: entry{command: Command(1 + random.IntN(4)), deadline: int64(1 + i), vhost: vhosts[random.IntN(2)]}}
			switch target := randomPath(random, "ab/*"); {
			case random.IntN(4) == 0:
				if r.tag = tags[random.IntN(3)]; random.IntN(2) == 0 {
					r.vhost = ""
				}
				names[r] = func(vhost, _, tag string) bool { return tag == r.tag && (r.vhost == "" || vhost == r.vhost) }
			default:
				if r.urls = []string{target}; strings.Contains(target, "*") {
					r.urls, r.patterns = nil, r.urls
				}
				matcher := regexp.MustCompile("^" + strings.ReplaceAll(target, "*", ".*") + "$")
				names[r] = func(vhost, path, _ string) bool { return vhost == r.vhost && matcher.MatchString(path) }
			}
			activateRecords(&f, r)
			records = append(records, r)
		}
		for range 200 {
			vhost, path, tag, after := vhosts[random.IntN(2)], randomPath(random, "ab/"), tags[random.IntN(3)], random.IntN(26)
			var want Effect
			for _, r := range records[after:] {
				switch {
				case !names[r](vhost, path, tag):
				case r.command == Purge:
					want.Marks |= Purged
				case r.command == Expire:
					want.Marks |= Expired
				case r.command == ExpireAfter:
					want.Deadline = time.UnixMilli(r.deadline)
				default:
					want.Gone = true
				}
			}
			if got := f.Check(vhost+path, []string{tag}, uint64(after), f.Position()); got != want {
				t.Fatalf("%s%s tagged %s after %d: got %+v, want %+v", vhost, path, tag, after, got, want)
			}
		}
	}
}

func TestFencesAreForgottenOnlyOnceSweptAndThenRefuseOldFills(t *testing.T) {
	var f Fences
	fill := func() *batch { // one generation
		pattern := fmt.Sprintf("/%d*%s", f.Position(), strings.Repeat("x", generationBytes))
		return activateRecords(&f, &journalRecord{entry: entry{command: Purge, vhost: "a.test", patterns: []string{pattern}}})
	}
	batches := []*batch{fill(), fill(), fill(), fill()}
	for _, b := range slices.Backward(batches[1:]) {
		f.retire(b)
	}
	if f.SweptUpTo() != 0 || f.CheckStored("a.test/other", nil, 0, f.Position()) != (Effect{}) {
		t.Fatalf("with the first fence unswept, the floor is %d and the horizon %d", f.SweptUpTo(), f.oldestKept)
	}
	if f.CheckStored("a.test/0"+strings.Repeat("x", generationBytes), nil, 0, f.Position()).Marks != Purged {
		t.Fatal("the unswept fence is forgotten")
	}
	f.retire(batches[0])
	for range 3 {
		f.retire(fill())
	}
	if held := f.newer.patterns.size + f.earlier.patterns.size; held > 3*generationBytes || f.SweptUpTo() != f.Position() {
		t.Fatalf("%d bytes of patterns are held, and the floor is %d", held, f.SweptUpTo())
	}
	f.Commit("a.test/other", nil, 0, func(e Effect) {
		if !e.Gone {
			t.Fatal("a fill older than all that is remembered may be stored")
		}
	})
}

func TestSweptFencesDoNotPileUpBehindOneThatWaits(t *testing.T) {
	var f Fences
	waiting := activateRecords(&f, &journalRecord{entry: entry{command: Purge, tag: "red"}})
	for i := range 3 * generationNames {
		f.retire(activateRecords(&f, &journalRecord{entry: entry{command: Purge, urls: []string{fmt.Sprint("a.test/", i)}}}))
	}
	if names := len(f.newer.names) + len(f.earlier.names); f.standing() != 1 || f.unswept.first != f.unswept.last || names > 2*generationNames+2 {
		t.Fatalf("%d fences stand, and %d names are held", f.standing(), names)
	}
	for tag, want := range map[string]Effect{"red": {Marks: Purged}, "blue": {}} {
		if got := f.CheckStored("a.test/page", []string{tag}, f.SweptUpTo(), f.Position()); got != want {
			t.Fatalf("tagged %s: got %+v", tag, got)
		}
	}
	if !f.CheckStored("a.test/page", nil, 0, 2).Gone {
		t.Fatal("a look-up that began before all that is remembered may use what it read")
	}
	f.retire(waiting)
	if f.SweptUpTo() != f.Position() {
		t.Fatalf("swept up to %d of %d", f.SweptUpTo(), f.Position())
	}
}

func TestPatternsThatShareAPrefixAreNotTriedOneByOne(t *testing.T) {
	for _, form := range []string{"/catalog/*/sku-%d/*", "/catalog/*/sku-%dx*", "/catalog/*/%d/*/a-literal-that-all-share/*"} {
		var s patternSet[int]
		for i := range 1000 {
			s.add(fmt.Sprintf(form, i), uint64(i+1), i)
		}
		var matched []int
		s.match(strings.ReplaceAll(fmt.Sprintf(form, 123), "*", "c"), 0, func(_ uint64, i int) { matched = append(matched, i) })
		if longest := longestList(&s.byPrefix.at("/catalog/").byLiteral); !slices.Equal(matched, []int{123}) || longest > 1 {
			t.Errorf("%s: %v match, and %d are filed together", form, matched, longest)
		}
	}
}

func longestList(n *radix[[]filedPattern[int]]) int {
	longest := len(n.value)
	for _, child := range n.children {
		longest = max(longest, longestList(child))
	}
	return longest
}

func TestFencesOfEarlierRunsJoinThoseThatCameDuringTheLoad(t *testing.T) {
	var f Fences
	everything := func(command Command, position uint64) *journalRecord {
		return &journalRecord{entry: entry{command: command, vhost: "a.test", patterns: []string{"/*"}}, position: position}
	}
	past := newBatch(nil, 10)
	f.reserve(past)
	during := activateRecords(&f, everything(Expire, 0))
	for range 3 {
		f.retire(activateRecords(&f, &journalRecord{entry: entry{command: Purge, patterns: []string{strings.Repeat("x", generationBytes) + "*"}}}))
	}
	storedAt := func(position uint64) Effect { return f.CheckStored("a.test/", nil, position, f.Position()) }
	if !storedAt(9).Gone {
		t.Fatal("an object of an earlier run is used before that run's purges are known")
	}
	f.fill(past, newBatch([]*journalRecord{everything(Purge, 7)}, 10).fences, 5)
	if before, after := storedAt(6), storedAt(9); before != (Effect{Marks: Purged | Expired}) || after != (Effect{Marks: Expired}) {
		t.Fatalf("got %+v and %+v", before, after)
	}
	f.retire(during)
	if f.SweptUpTo() != 5 || f.standing() != 1 {
		t.Fatalf("swept up to %d, and %d fences stand", f.SweptUpTo(), f.standing())
	}
}
