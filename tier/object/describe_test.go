package object

import (
	"slices"
	"testing"

	"tiercache/tier/header"
	"tiercache/tier/ttl"
)

func TestDescribeStoresNothingPersonalOrPerDelivery(t *testing.T) {
	response := fields(`ETag: "v1"|Set-Cookie: id=1|Age: 5|X-Cache: HIT|Cache-Status: cdn; hit|Via: 1.1 cdn|Vary: Origin`)
	e := Describe(200, response, &Cacheability{}, ttl.Managed, "1.1 us")
	if want := "ETag: \"v1\"\r\nVary: Origin\r\nVia: 1.1 cdn, 1.1 us\r\n"; e.Lines != want || e.ETag != `"v1"` || e.Variant.Vary != "origin" {
		t.Errorf("got %+v", e.Meta)
	}
	if got := PersonalFields(response, ttl.Managed); !slices.Equal(got, fields("Set-Cookie: id=1")) {
		t.Errorf("the personal fields are %v", got)
	}
}

func TestUpdatedKeepsWhatDescribesTheBytes(t *testing.T) {
	m := Meta{Lines: "ETag: \"v1\"\r\nContent-Encoding: gzip\r\nCache-Control: max-age=1\r\n"}
	got := m.Updated(fields(`ETag: W/"v1"|Content-Encoding: br|Cache-Control: max-age=2`))
	if !slices.Equal(got, fields(`ETag: "v1"|Content-Encoding: gzip|Cache-Control: max-age=2`)) {
		t.Errorf("got %v", got)
	}
}

func defaultTags(fields header.List) []string { return Tags(fields, DefaultTagFields) }

func TestTags(t *testing.T) {
	got := defaultTags(fields(`Surrogate-Key: b  a|Cache-Tag: c, a|Cache-Groups: "d\"e";x=1, "b"`))
	if !slices.Equal(got, []string{"a", "b", "c", `d"e`}) {
		t.Errorf("got %q", got)
	}
}
