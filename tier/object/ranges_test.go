package object

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestParseRanges(t *testing.T) {
	for field, want := range map[string][]Span{
		"bytes=0-0": {{0, 1}}, "BYTES=90-": {{90, 100}}, "bytes=-10": {{90, 100}}, "bytes=-500": {{0, 100}},
		"bytes=99-99999999999999999999999": {{99, 100}}, "bytes=5-9, 0-4,,200-": {{5, 10}, {0, 5}},
		// The whole body.
		"": nil, "bytes=": nil, "bytes=-": nil, "bytes=5": nil, "bytes=9-5": nil, "bytes=+1-2": nil, "bytes=1-2-3": nil,
		"lines=0-1": nil, "bytes=0-5,5-9": nil, "bytes=90-,-5": nil, "bytes=0-1,x": nil,
	} {
		if got, satisfiable := ParseRanges(nil, field, 100); !satisfiable || !slices.Equal(got, want) {
			t.Errorf("%q: got %v, %t", field, got, satisfiable)
		}
	}
	for _, field := range []string{"bytes=100-", "bytes=-0", "bytes=100-200,300-", "bytes=99999999999999999999999-"} {
		if got, satisfiable := ParseRanges(nil, field, 100); satisfiable {
			t.Errorf("%q: got %v", field, got)
		}
	}
}

func TestRandomRangesSelectWhatTheyName(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		size, count := 1+random.Int64N(2000), 1+random.IntN(20)
		var members []string
		var want []Span
		taken, overlap := map[int64]bool{}, false
		for range count {
			first := random.Int64N(2100)
			last := first + random.Int64N(20)
			members = append(members, fmt.Sprintf("%d-%d", first, last))
			end := first
			for ; end <= last && end < size; end++ {
				overlap, taken[end] = overlap || taken[end], true
			}
			if end > first {
				want = append(want, Span{first, end})
			}
		}
		whole := overlap || count > 16
		if whole {
			want = nil
		}
		field := "bytes=" + strings.Join(members, ",")
		if got, satisfiable := ParseRanges(nil, field, size); !slices.Equal(got, want) || satisfiable != (whole || len(want) > 0) {
			t.Fatalf("%q of %d: got %v, %t, want %v", field, size, got, satisfiable, want)
		}
	}
}

func FuzzRange(f *testing.F) {
	f.Add("bytes=0-4,-3, 7-", int64(10))
	f.Add("bytes=0-99999999999999999999", int64(1)<<40)
	f.Add("bytes=-1", int64(0))
	f.Fuzz(func(t *testing.T, field string, size int64) {
		spans, satisfiable := ParseRanges(nil, field, size)
		if len(spans) > MaxRanges || len(spans) > 0 && !satisfiable {
			t.Fatalf("got %v, %t", spans, satisfiable)
		}
		for i, s := range spans {
			overlaps := slices.ContainsFunc(spans[:i], func(other Span) bool { return max(s.Start, other.Start) < min(s.End, other.End) })
			if s.Start < 0 || s.Start >= s.End || s.End > size || overlaps {
				t.Fatalf("got %v", spans)
			}
		}
	})
}
