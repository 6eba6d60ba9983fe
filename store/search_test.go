package store

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func (scope Scope) matcher() func(*Object) bool {
	var patterns []*regexp.Regexp
	for _, pattern := range scope.Patterns {
		patterns = append(patterns, regexp.MustCompile("^"+strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*")+"$"))
	}
	return func(o *Object) bool {
		return slices.ContainsFunc(o.Tags, func(tag string) bool { return slices.Contains(scope.Tags, tag) }) ||
			slices.ContainsFunc(patterns, func(p *regexp.Regexp) bool { return p.MatchString(o.Key.Group) })
	}
}

// collector notes the groups of the stored objects that a sweep finds in its scope.
type collector struct {
	matches func(*Object) bool
	found   map[string]bool
}

func (c collector) Matches(o *Object) bool { return c.matches(o) }

func (c collector) Decide(o *Object, m Marks) Action {
	c.found[strings.Clone(o.Key.Group)] = true
	return Action{Marks: m}
}

func foundIn(t *testing.T, s *Store, scope Scope) map[string]bool {
	t.Helper()
	c := collector{scope.matcher(), map[string]bool{}}
	must(t, s.SweepScope(context.Background(), scope, c))
	return c.found
}

func randomGroup(random *rand.Rand) string {
	pieces := []string{"/", "/", "/", "?", "&", "=", "-", ".", "%2F", "é", "a", "img", "catalog", "12", "12345"}
	group := "shop.test/"
	for range random.IntN(9) {
		group += pieces[random.IntN(len(pieces))]
		if random.IntN(4) == 0 {
			group += fmt.Sprint(random.IntN(100_000))
		}
	}
	return group
}

// patternFor puts stars in place of some parts of a group.
func patternFor(random *rand.Rand, group string) string {
	runes := []rune(group)
	for range 1 + random.IntN(3) {
		from := random.IntN(len(runes) + 1)
		runes = slices.Replace(runes, from, min(from+random.IntN(6), len(runes)), '*')
	}
	return string(runes)
}

func TestAGroupHasEveryTermOfAPatternThatMatchesIt(t *testing.T) {
	t.Parallel()
	random, h := rand.New(rand.NewPCG(1, 2)), termHasher(1)
	for range 50_000 {
		group := randomGroup(random)
		pattern, terms := patternFor(random, group), h.appendTerms(nil, literal{text: group})
		for _, wanted := range h.clues(Scope{Patterns: []string{pattern}})[0] {
			if !slices.Contains(terms, wanted) {
				t.Fatalf("%q lacks a term of kind %d of %q", group, wanted.kind(), pattern)
			}
		}
	}
}

func TestTermsAreThoseOnDisk(t *testing.T) {
	t.Parallel()
	got := fmt.Sprintf("%08x", termHasher(1).appendObjectTerms(nil, &Object{Key: Key{Group: "a/sku-12345?q"}, Tags: []string{"red"}}))
	if want := "[07f8c81f 3a5eda13 4a3f9eb7 68495407 438ca1c7 2952bb3f 2cc48f32 34af1f53]"; got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
}

func TestScopedSweepFindsWhatAFullOneDoes(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		random, o := rand.New(rand.NewPCG(3, 4)), optionsFor(16<<20, "/a", "/b")
		s := open(t, o, Env{FS: files})
		stored := map[string]*Object{}
		var groups []string
		for round := range 4 {
			for range 700 {
				object := &Object{Key: Key{Group: randomGroup(random)}, Tags: []string{"all", fmt.Sprint("t", random.IntN(300))}}
				must(t, s.Put(object, 0))
				stored[object.Key.Group], groups = object, append(groups, object.Key.Group)
			}
			settle()
			switch round % 4 {
			case 1:
				must(t, s.Close())
				s = open(t, o, Env{FS: files})
			case 2:
				files = files.kill()
				s = open(t, o, Env{FS: files})
			}
			for range 30 {
				var scope Scope
				for range random.IntN(3) {
					scope.Patterns = append(scope.Patterns, patternFor(random, groups[random.IntN(len(groups))]))
				}
				if random.IntN(2) == 0 {
					scope.Tags = stored[groups[random.IntN(len(groups))]].Tags[min(random.IntN(8), 1):]
				}
				found, matches := foundIn(t, s, scope), scope.matcher()
				for group, object := range stored {
					if found[group] != matches(object) {
						t.Fatalf("round %d, %q: %q is found: %v", round, scope, group, found[group])
					}
				}
			}
		}
	})
}

const products = 40_000

func product(n int) *Object {
	group := fmt.Sprintf("shop.test/catalog/c%d/sku-%d/%d.jpg?w=100", n%10, n, 100_000+n)
	return &Object{Key: Key{Group: group}, Tags: []string{"catalog", fmt.Sprint("product-", n)}}
}

// readBy counts the bytes that a sweep reads, and checks how many objects it finds.
func readBy(t *testing.T, s *Store, files *fakeFS, scope Scope, want int) (read int64) {
	t.Helper()
	files.with(func() { files.read = 0 })
	if found := foundIn(t, s, scope); len(found) != want {
		t.Fatalf("%q finds %d objects, want %d", scope, len(found), want)
	}
	files.with(func() { read = files.read })
	return read
}

func TestSweepReadsLittleMoreThanItMatches(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		o := optionsFor(1<<30, "/a")
		s := open(t, o, Env{FS: files})
		for n := range products {
			must(t, s.Put(product(n), 0))
		}
		for _, state := range []string{"as stored", "after a restart"} {
			settle()
			all := readBy(t, s, files, Scope{Tags: []string{"catalog"}}, products)
			for _, scope := range []Scope{
				{Tags: []string{"product-1234"}},
				{Tags: []string{"product-39999"}},
				{Patterns: []string{"shop.test/catalog/*/sku-1234/*"}},
				{Patterns: []string{"shop.test/*-1234/*.jpg*"}},
				{Patterns: []string{"shop.test/catalog/c4/sku-1234/101234.jpg?*"}},
				{Patterns: []string{"shop.test/catalog/*/sku-23456*"}},
			} {
				if read := readBy(t, s, files, scope, 1); read > all/100 {
					t.Errorf("%s, %q reads %d bytes of %d", state, scope, read, all)
				}
			}
			must(t, s.Close())
			s = open(t, o, Env{FS: files})
		}
	})
}

func TestDamageToPostingsOrSummariesHidesNoObject(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		o := optionsFor(8<<20, "/a")
		s := open(t, o, Env{FS: files})
		for n := range 1000 {
			must(t, s.Put(product(n), 0))
		}
		settle()
		segments, names := s.disks[0].Load().probation.segments, files.segments("/a")
		pages, summary := segments[0].runs[0], segments[1].runs[0].summary
		files.flip(names[0], int(pages.pagesAt), int(pages.summary.offset))
		files.flip(names[1], int(summary.offset+summary.size)-1, int(summary.offset+summary.size))
		name, from, to := recordOf(s, product(999).Key)
		files.flip(name, from, to) // its copy in RAM can still be served
		for range 2 {
			for n := range 1000 {
				readBy(t, s, files, Scope{Tags: product(n).Tags[1:]}, 1)
			}
			must(t, s.Close())
			s = open(t, o, Env{FS: files})
		}
	})
}

func TestSegmentsOfTheFirstReleaseAreSearched(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS(fixtureDir)))
	s := open(t, optionsFor(MinDiskSize, dir), Env{Identity: "fixture"})
	if found := foundIn(t, s, Scope{Tags: []string{"blue"}, Patterns: []string{"*/2"}}); len(found) != 2 {
		t.Fatalf("found %v", found)
	}
	shown := 0
	must(t, s.SweepScope(context.Background(), Scope{Tags: []string{"green"}}, visitor{matches: func(*Object) bool { shown++; return false }}))
	if shown > 0 {
		t.Fatalf("%d objects were read for a tag that none has", shown)
	}
}

func FuzzSummary(f *testing.F) {
	f.Add((&run{end: 1, postings: 1, pageStarts: []term{1}, filters: [2]bloom{{1}}}).appendSummary(nil))
	f.Fuzz(func(t *testing.T, b []byte) {
		first, ok := parseSummary(b)
		if !ok {
			return
		}
		if second, _ := parseSummary(first.appendSummary(nil)); fmt.Sprint(first) != fmt.Sprint(second) {
			t.Fatalf("%v became %v", first, second)
		}
	})
}
