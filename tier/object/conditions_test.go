package object

import (
	"strings"
	"testing"
	"time"

	"tiercache/tier/header"
)

func fields(lines string) header.List {
	return header.FromBlock(strings.ReplaceAll(lines, "|", "\r\n") + "\r\n")
}

var modifiedAt = time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)

func date(seconds int) string {
	return header.FormatDate(modifiedAt.Add(time.Duration(seconds) * time.Second))
}

func TestPrecondition(t *testing.T) {
	m := Meta{ETag: `"v1"`, Modified: modifiedAt.Unix()}
	for conditions, want := range map[string]int{
		`If-None-Match: "v1"`:                               304,
		`If-None-Match: "v0", W/"v1"`:                       304,
		`If-None-Match: *`:                                  304,
		`If-None-Match: "v1"|Range: bytes=0-1`:              304,
		`If-None-Match: "v0"|If-Modified-Since: ` + date(0): 0,
		"If-Modified-Since: " + date(0):                     304,
		"If-Modified-Since: " + date(1):                     304,
		"If-Modified-Since: " + date(-1):                    0,
		"If-Modified-Since: yesterday":                      0,
		`If-Match: "v1"|If-Unmodified-Since: ` + date(-1):   0,
		`If-Match: W/"v1"`:                                  412,
		`If-Match: "v0"|If-None-Match: "v1"`:                412,
		"If-Unmodified-Since: " + date(-1):                  412,
		"If-Unmodified-Since: " + date(0):                   0,
	} {
		if got := Precondition(fields(conditions), &m, Basis{}); got != want {
			t.Errorf("%s: got %d, want %d", conditions, got, want)
		}
	}
}

func TestAPeerIsToldNotModifiedOnlyOfTheSameBody(t *testing.T) {
	const byETag = `If-None-Match: "v1"`
	byDate := "If-Modified-Since: " + date(0)
	for _, c := range []struct {
		conditions string
		basis      Basis
		resent     bool
		want       int
	}{
		{byETag, Basis{}, false, 304},
		{byDate, Basis{}, false, 304},
		{"If-Modified-Since: " + date(1), Basis{}, false, 0}, // a rollback
		{byETag, Basis{}, true, 0},
		{byETag, Basis{NewBody: true, Shareable: true}, false, 304},
		{byETag, Basis{NewBody: true}, false, 0},
		{byDate, Basis{NewBody: true, Shareable: true}, false, 0},
	} {
		c.basis.FromPeer = true
		if got := Precondition(fields(c.conditions), &Meta{ETag: `"v1"`, Modified: modifiedAt.Unix(), Resent: c.resent}, c.basis); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestRangeApplies(t *testing.T) {
	m := Meta{ETag: `"v1"`, Modified: modifiedAt.Unix(), Lines: "Date: " + date(60) + "\r\n"}
	for condition, want := range map[string]bool{`"v1"`: true, date(0): true, `"v0"`: false, `W/"v1"`: false, date(1): false} {
		if got := RangeApplies(fields("If-Range: "+condition), &m); got != want {
			t.Errorf("%s: got %t", condition, got)
		}
	}
	m.Lines = "Date: " + date(0) + "\r\n"
	if RangeApplies(fields("If-Range: "+date(0)), &m) {
		t.Error("a date counted as strong within its own second")
	}
}

func TestStrongValidator(t *testing.T) {
	for lines, want := range map[string]string{
		`ETag: "v1"`: `"v1"`, `ETag: W/"v1"`: "", "ETag: " + NewETag(): "", "Date: " + date(1): "",
		"Last-Modified: " + date(0) + "|Date: " + date(1): date(0), "Last-Modified: " + date(0) + "|Date: " + date(0): "",
	} {
		if got := StrongValidator(fields(lines)); got != want {
			t.Errorf("%s: got %q", lines, got)
		}
	}
}
