package purge

import (
	"bytes"
	"encoding/xml"
	"errors"
	"math/rand/v2"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"

	"tiercache/tier/glob"
	"tiercache/tier/key"
)

var urlPieces = []string{
	"a", "B", "/", "?", "&", "=", "+", "%20", "%2F", "%2f", "%25", "%41", "%7C", "%", "한", "%ED%95%9C", ".", ":", "utm_x", "://", ";", "<", "]]>",
}

func randomURL(random *rand.Rand) string {
	path := "/"
	for range random.IntN(8) {
		path += urlPieces[random.IntN(len(urlPieces))]
	}
	return path
}

func randomRules(random *rand.Rand) key.Options {
	rules := key.Options{CaseSensitive: random.IntN(2) == 0, ApplyQueryString: random.IntN(3) > 0, Collective: random.IntN(3) == 0}
	if random.IntN(2) == 0 {
		rules.IgnoreParams = []string{"utm_*"}
	}
	if random.IntN(3) == 0 {
		rules.QueryStringExceptions = []string{"/a*"}
	}
	return rules
}

func planOf(rules key.Options, parameters string) ([]entry, error) {
	call, err := ParseCall(Purge, parameters)
	if err != nil {
		return nil, err
	}
	p, err := planCall(oneSite{rules}, &call)
	if err != nil {
		return nil, err
	}
	return p.entries, nil
}

// takes reports whether a call names the object that a request for path is stored as.
func takes(t *testing.T, rules key.Options, parameters, path string) bool {
	entries, err := planOf(rules, parameters)
	if err != nil {
		t.Fatalf("%q: %v", parameters, err)
	}
	stored := string(rules.AppendURL(nil, path))
	return slices.ContainsFunc(entries, func(e entry) bool {
		return slices.Contains(e.urls, stored) || slices.ContainsFunc(e.patterns, func(pattern string) bool { return glob.Match(pattern, stored) })
	})
}

func TestAURLIsTakenHoweverItIsSent(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 3000 {
		rules, path := randomRules(random), randomURL(random)
		encoded := url.QueryEscape("shop.test" + path)
		for _, value := range []string{"shop.test" + path, "HTTPS://SHOP.TEST" + path, "shop.test/x|" + path, encoded, strings.ReplaceAll(encoded, "%2F", "/")} {
			if !takes(t, rules, "url="+value, path) {
				t.Fatalf("url=%s misses %s under %+v", value, path, rules)
			}
		}
	}
}

func TestAPatternTakesTheURLsThatItCovers(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 3))
	pieces := []string{"a", "B", "/", ".", "%20", "한", "?", "&", "x=1", "utm_x=2"}
	for range 5000 {
		rules, path, pattern := randomRules(random), "/", "/"
		for range random.IntN(7) {
			piece := pieces[random.IntN(len(pieces))]
			if path += piece; random.IntN(3) == 0 {
				piece = "*"
			}
			pattern += piece
		}
		// What a key has dropped, only a pattern that shows where the query begins can name.
		mark := strings.IndexByte(path, '?')
		if dropped := string(rules.AppendURL(nil, path)); mark >= 0 && len(dropped) < len(key.Normalize(path)) {
			pattern = path[:mark] + "?*"
		}
		if !takes(t, rules, "url="+url.QueryEscape("shop.test"+pattern), path) {
			t.Fatalf("%s misses %s under %+v", pattern, path, rules)
		}
	}
}

func FuzzCall(f *testing.F) {
	for _, seed := range []string{"url=shop.test/a?b&c|/d/*", "sec=5&url=http%3A%2F%2Fshop.test%2F", "vhost=shop.test&tag=a|b", "url=shop.test/mp4:a/playlist.m3u8?x"} {
		f.Add(seed, uint64(1))
	}
	f.Fuzz(func(t *testing.T, parameters string, seed uint64) {
		entries, err := planOf(randomRules(rand.New(rand.NewPCG(seed, 0))), parameters)
		if refusal, ok := errors.AsType[*Refusal](err); err != nil && (!ok || refusal.Status != http.StatusBadRequest || len(refusal.Reason) > 1000) {
			t.Fatalf("refused with %v", err)
		}
		for _, e := range entries {
			names := slices.Concat(e.urls, e.patterns)
			if (e.tag == "") == (len(names) == 0) || slices.ContainsFunc(names, func(name string) bool { return name[0] != '/' }) {
				t.Fatalf("%+v names nothing, or something beyond its vhost", e)
			}
			var read entry
			e.seq = 1
			if encoded := e.appendTo(nil); len(encoded) > maxRecord/2 || read.decode(encoded) != nil || !reflect.DeepEqual(read, e) {
				t.Fatalf("%+v cannot be journalled", e)
			}
		}
	})
}

func encodeRecords(records []journalRecord) []byte {
	file := newFile("", new(journalRecord))
	for i := range records {
		file.append(&records[i])
	}
	return file.pending
}

func decodeRecords(data []byte) (records []journalRecord, damaged bool) {
	parseRecords(data, func(r *journalRecord) { records = append(records, *r) }, func() { damaged = true })
	return records, damaged
}

func TestOneChangedBitCostsOneRecordAndIsNoticed(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 4))
	for range 500 {
		records := make([]journalRecord, 1+random.IntN(5))
		for i := range records {
			records[i] = journalRecord{position: random.Uint64(), received: random.Int64(), void: random.IntN(2) == 0, entry: entry{
				entryID: entryID{random.Uint64(), 1 + random.Uint64N(1<<40)}, command: Command(1 + random.IntN(4)), deadline: -random.Int64(),
				once: random.Uint64(), target: randomURL(random), urls: []string{randomURL(random)}, patterns: []string{"", randomURL(random)},
			}}
		}
		data := encodeRecords(records)
		if read, damaged := decodeRecords(data); damaged || !reflect.DeepEqual(read, records) {
			t.Fatalf("wrote %+v, read %+v", records, read)
		}
		at := fileHeaderSize + random.IntN(len(data)-fileHeaderSize)
		data[at] ^= 1 << random.IntN(8)
		victim := 0
		for len(encodeRecords(records[:victim+1])) <= at {
			victim++
		}
		read, damaged := decodeRecords(data)
		if want := slices.Delete(records, victim, victim+1); !damaged || !slices.EqualFunc(read, want, func(a, b journalRecord) bool { return reflect.DeepEqual(a, b) }) {
			t.Fatalf("byte %d changed: read %+v", at, read)
		}
	}
}

// FuzzRecord takes its input both as a file and as a record, since it could never guess a checksum.
func FuzzRecord(f *testing.F) {
	f.Add(encodeRecords(slices.Clone(fixtureRecords)))
	for _, r := range fixtureRecords {
		f.Add(r.appendTo(nil))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		records, _ := decodeRecords(data)
		if r := new(journalRecord); r.decode(data) == nil {
			records = append(records, *r)
		}
		if read, damaged := decodeRecords(encodeRecords(records)); damaged || !reflect.DeepEqual(read, records) {
			t.Fatalf("wrote %+v, read %+v", records, read)
		}
		var fences Fences
		for i := range records {
			activateRecords(&fences, &records[i])
		}
	})
}

func encodeList(list syncList, end string) []byte {
	text := bytes.NewBufferString("<?xml version=\"1.0\"?>\n<STON><!-- a list --><Meta><Method>")
	text.WriteString(listMethods[slices.Index(listCommands, list.command)] + "</Method></Meta>\n<Body>")
	for _, item := range list.items {
		text.WriteString("<Item>")
		_ = xml.EscapeText(text, []byte(item)) // a buffer takes all
		text.WriteString("</Item>\n")
	}
	return append(text.Bytes(), "</Body>"+end...)
}

func TestAListIsReadWholeOrNotAtAll(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 5))
	for i := range 40 {
		list := syncList{command: listCommands[random.IntN(len(listCommands))]}
		for range 1 + random.IntN(3) {
			list.items = append(list.items, "shop.test"+randomURL(random))
		}
		data := encodeList(list, []string{"</STON>", "<STON>"}[i%2])
		if read, err := parseList(data); err != nil || !reflect.DeepEqual(read, list) {
			t.Fatalf("%s: %+v, %v", data, read, err)
		}
		for length := range len(data) {
			if read, err := parseList(data[:length]); err == nil || len(read.items) > 0 {
				t.Fatalf("%s is taken for a list", data[:length])
			}
		}
	}
}

func FuzzSyncList(f *testing.F) {
	f.Add(encodeList(syncList{HardPurge, []string{"shop.test/a&b", "shop.test/한/"}}, "</STON>"))
	f.Add([]byte("<?xml version='1.0' encoding='euc-kr'?><STON><Body><Item><![CDATA[a/\xc7\xd1]]></Item></Body><STON>"))
	f.Add([]byte("\xff\xfe<\x00S\x00T\x00O\x00N\x00/\x00>\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		list, err := parseList(data)
		if err != nil {
			if len(list.items) > 0 {
				t.Fatalf("items came with %v", err)
			}
			return
		}
		if again, err := parseList(encodeList(list, "</STON>")); err != nil || !reflect.DeepEqual(again, list) {
			t.Fatalf("read %+v, then %+v, %v", list, again, err)
		}
	})
}
