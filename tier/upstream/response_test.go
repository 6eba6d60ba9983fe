package upstream

import (
	"bufio"
	"fmt"
	"net/textproto"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"tiercache/tier/header"
)

const (
	ok200   = "HTTP/1.1 200 OK\r\n"
	chunked = "Transfer-Encoding: chunked\r\n\r\n"
)

// once answers one request and closes.
func once(response string) func(*peer) {
	return func(p *peer) {
		p.request()
		p.say(response)
	}
}

func TestWholeResponses(t *testing.T) {
	for _, c := range []struct {
		name, method, response, body string
		length                       int64
		idle                         int
	}{
		{"sized", "GET", plainOK, "ok", 2, 1},
		{"empty", "GET", ok200 + "Content-Length: 0\r\n\r\n", "", 0, 1},
		{"equal lengths", "GET", ok200 + "Content-Length: 2, 2\r\nContent-Length: 2\r\n\r\nok", "ok", 2, 1},
		{"bare line feeds, no reason", "GET", "\nHTTP/1.1 200\nContent-Length: 2\n\nok", "ok", 2, 1},
		{"chunks and trailer", "GET", ok200 + chunked + "3;x=y\r\n\r\na\r\n2\r\nb\r\r\n0\r\nSum: 1\r\n\r\n", "\r\nab\r", -1, 1},
		{"chunks beat a length", "GET", ok200 + "Content-Length: 1\r\n" + chunked + "2\r\nok\r\n0\r\n\r\n", "ok", -1, 0},
		{"until close", "GET", ok200 + "\r\nok", "ok", -1, 0},
		{"unknown coding", "GET", ok200 + "Transfer-Encoding: odd\r\nContent-Length: 1\r\n\r\nok", "ok", -1, 0},
		{"connection close", "GET", ok200 + "Connection: x, Close\r\nContent-Length: 2\r\n\r\nok", "ok", 2, 0},
		{"HTTP/1.0", "GET", "HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\nok", "ok", 2, 0},
		{"HTTP/1.0 kept alive", "GET", "HTTP/1.0 200 OK\r\nConnection: keep-alive\r\nContent-Length: 2\r\n\r\nok", "ok", 2, 1},
		{"HEAD", "HEAD", ok200 + "Content-Length: 9\r\n\r\n", "", 9, 1},
		{"HEAD of chunks", "HEAD", ok200 + chunked, "", -1, 1},
		{"HEAD with a body", "HEAD", plainOK, "", 2, 0},
		{"304", "GET", "HTTP/1.1 304 x\r\nContent-Length: 9\r\n\r\n", "", 9, 1},
		{"204", "GET", "HTTP/1.1 204 x\r\n\r\n", "", -1, 1},
		{"204 with a length", "GET", "HTTP/1.1 204 x\r\nContent-Length: 9\r\n\r\n", "", -1, 0},
		{"surplus", "GET", plainOK + plainOK, "ok", 2, 0},
		{"largest head", "GET", headOfSize(maxHead) + "ok", "ok", 2, 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, once(c.response))
			resp, body, err := r.fetch(&Request{Method: c.method, Target: "/"})
			equal(t, "error", err, nil)
			equal(t, "body", body, c.body)
			equal(t, "length", resp.Length, c.length)
			equal(t, "idle", r.Idle(), c.idle)
		})
	}
}

func headOfSize(size int) string {
	start := ok200 + "Content-Length: 2\r\nX: "
	return start + strings.Repeat("x", size-len(start)-4) + "\r\n\r\n"
}

func TestBrokenResponses(t *testing.T) {
	for _, c := range []struct {
		name, response string
		cause          Cause
	}{
		{"nothing", "", Closed},
		{"half a status line", "HTTP/1.1 2", Closed},
		{"half a head", ok200 + "Content-Le", Closed},
		{"head without its end", ok200 + "Content-Length: 0\r\n\r", Closed},
		{"half a body", ok200 + "Content-Length: 3\r\n\r\nok", Closed},
		{"half a chunk", ok200 + chunked + "3\r\nok", Closed},
		{"no last chunk", ok200 + chunked + "2\r\nok\r\n", Closed},
		{"half a trailer", ok200 + chunked + "0\r\nA: b\r\n", Closed},
		{"garbage", "\x00\xff\r\n\r\n", Malformed},
		{"garbage without a line end", "this is not what you expected", Malformed},
		{"HTTP/2", "HTTP/2.0 200 OK\r\n\r\n", Malformed},
		{"signed status", "HTTP/1.1 +20 OK\r\n\r\n", Malformed},
		{"conflicting lengths", ok200 + "Content-Length: 2\r\nContent-Length: 1\r\n\r\nok", Malformed},
		{"signed length", ok200 + "Content-Length: +2\r\n\r\nok", Malformed},
		{"huge length", ok200 + "Content-Length: 99999999999999999999\r\n\r\n", Malformed},
		{"space in a name", ok200 + "A b: c\r\n\r\n", Malformed},
		{"no colon", ok200 + "Abc\r\n\r\n", Malformed},
		{"bare CR", ok200 + "A: b\rSet-Cookie: c\r\n\r\n", Malformed},
		{"NUL", ok200 + "A: b\x00\r\n\r\n", Malformed},
		{"blank first field", ok200 + " \r\nCache-Control: private\r\n\r\n", Malformed},
		{"head too large", headOfSize(maxHead+1) + "ok", Malformed},
		{"endless line", ok200 + strings.Repeat("x", 3*maxHead), Malformed},
		{"trailer too large", ok200 + chunked + "0\r\n" + strings.Repeat("A: b\r\n", maxHead/5) + "\r\n", Malformed},
		{"bad chunk size", ok200 + chunked + "zz\r\nok\r\n", Malformed},
		{"overlong chunk", ok200 + chunked + "1\r\nok\r\n0\r\n\r\n", Malformed},
		{"compressed in transfer", ok200 + "Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n", Malformed},
		{"chunked twice", ok200 + "Transfer-Encoding: chunked\r\n" + chunked + "0\r\n\r\n", Malformed},
		{"HTTP/1.0 in chunks", "HTTP/1.0 200 OK\r\n" + chunked + "0\r\n\r\n", Malformed},
		{"endless interim answers", strings.Repeat("HTTP/1.1 102 x\r\n\r\n", maxInterim+1) + plainOK, Malformed},
		{"unasked 101", "HTTP/1.1 101 x\r\nUpgrade: y\r\n\r\n", Malformed},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, once(c.response))
			_, _, err := r.fetch(get())
			equal(t, "sent", expectCause(t, err, c.cause), true)
			equal(t, "idle", r.Idle(), 0)
		})
	}
}

func TestFieldsKeepOrderSpellingAndValue(t *testing.T) {
	kept := "ETag: \"a\"\r\nset-cookie: a=\"1\";b\r\nDate: whenever\r\nContent-Encoding: br\r\nSet-Cookie: a=2\r\n" +
		"Content-Encoding: gzip\r\nServer: a  \xe9\r\nContent-Type: a\r\nContent-Type: b\r\nEmpty: \r\n"
	r := newRig(t, once(ok200+kept+"Fold: a\r\n\t b\r\nSpaced \t: c \r\nConnection: Own\r\nOwn: 1\r\nKeep-Alive: 5\r\nContent-Length: 0\r\n\r\n"))
	equal(t, "fields", string(r.begin(get()).Header.AppendTo(nil)), kept+"Fold: a b\r\nSpaced: c\r\n")
}

func TestInterimResponses(t *testing.T) {
	r := newRig(t, once("HTTP/1.1 100 x\r\n\r\nHTTP/1.1 103 x\r\nLink: </a>\r\n\r\n"+plainOK))
	req, seen := get(), ""
	req.Interim = func(status int, fields header.List) { seen += fmt.Sprint(status, fields) }
	r.expectBody(req, "ok")
	equal(t, "interim", seen, "103 [{Link </a>}]")
}

func TestPartialResponses(t *testing.T) {
	const sized = "Content-Length: 2\r\n\r\nok"
	for _, c := range []struct {
		asked, contentRange, rest string
		good                      bool
	}{
		{"bytes=3-4", "bytes 3-4/9", sized, true},
		{"bytes=3-4", "bytes 3-4/*", sized, true},
		{"bytes=7-", "bytes 7-8/9", sized, true},
		{"bytes=7-99999999999999999999", "bytes 7-8/9", sized, true},
		{"bytes=-2", "bytes 7-8/9", sized, true},
		{"bytes=-5", "bytes 0-1/2", sized, true},
		{"bytes=3-3,4-4", "bytes 3-4/9", sized, true},
		{"bytes=0-0,4-4", "", "Content-Type: Multipart/Byteranges; boundary=x\r\n" + sized, true},
		{"items=0-9", "items 0-9/20", sized, true},
		{"bytes=3-4", "bytes 3-4/9", chunked + "2\r\nok\r\n0\r\n\r\n", true},
		{"", "bytes 0-1/2", sized, false},
		{"bytes=3-4", "", sized, false},
		{"bytes=3-4", "bytes 3-4/4", sized, false},
		{"bytes=3-4", "items 3-4/9", sized, false},
		{"bytes=3-4", "bytes 0-1/9", sized, false},
		{"bytes=3-5", "bytes 3-5/9", sized, false},
		{"bytes=3-", "bytes 3-4/9", sized, true},
		{"bytes=-2", "bytes 3-4/9", sized, false},
		{"bytes=3-4", "bytes 3-4/9", "Content-Range: bytes 0-1/9\r\n" + sized, false},
		{"bytes=3-4", "bytes 3-4/9", chunked + "1\r\no\r\n0\r\n\r\n", false},
		{"bytes=3-4", "bytes 3-4/9", "\r\nokay", false},
	} {
		t.Run(c.asked+" "+c.contentRange, func(t *testing.T) {
			req, response := get(), "HTTP/1.1 206 x\r\n"
			if c.asked != "" {
				req.Header.Add("Range", c.asked)
			}
			if c.contentRange != "" {
				response += "Content-Range: " + c.contentRange + "\r\n"
			}
			if r := newRig(t, once(response+c.rest)); c.good {
				r.expectBody(req, "ok")
			} else {
				_, _, err := r.fetch(req)
				expectCause(t, err, Malformed)
			}
		})
	}
}

// However a chunked body is cut into chunks, packets and reads, it arrives as it was and spares its connection.
func TestChunkedBodiesSurviveAnyCut(t *testing.T) {
	packets := make(chan []string, 1)
	r := newRig(t, func(p *peer) {
		for p.request() != nil {
			for _, packet := range <-packets {
				p.say(packet)
			}
		}
	})
	rapid.Check(t, func(t *rapid.T) {
		chunks := rapid.SliceOfN(rapid.StringMatching(`[a0\r\n]{1,40}`), 0, 8).Draw(t, "chunks")
		wire := ok200 + chunked
		for _, chunk := range chunks {
			wire += fmt.Sprintf("%x\r\n%s\r\n", len(chunk), chunk)
		}
		var cut []string
		for packet := range slices.Chunk([]byte(wire+"0\r\n\r\n"), rapid.IntRange(1, 200).Draw(t, "packet")) {
			cut = append(cut, string(packet))
		}
		packets <- cut
		resp, got := r.begin(get()), ""
		buffer := make([]byte, rapid.IntRange(1, 64).Draw(t, "read"))
		for {
			n, err := resp.Body.Read(buffer)
			if got += string(buffer[:n]); err != nil {
				break
			}
		}
		if got != strings.Join(chunks, "") || r.Idle() != 1 {
			t.Fatalf("got %q with %d idle", got, r.Idle())
		}
	})
}

func FuzzHead(f *testing.F) {
	f.Add(plainOK)
	f.Add("HTTP/1.0 206 x\nA : b\n c\nContent-Range: bytes 1-2/3\n" + chunked)
	f.Fuzz(func(t *testing.T, wire string) {
		read := func(wire string) (head, error) {
			return readHead(textproto.NewReader(bufio.NewReader(strings.NewReader(wire))))
		}
		h, err := read(wire)
		if err != nil {
			return
		}
		again, err := read(ok200 + string(h.fields.AppendTo(nil)) + "\r\n")
		if err != nil || !slices.Equal(again.fields, h.fields) {
			t.Fatalf("%q is read back as %q, %v", h.fields, again.fields, err)
		}
		if framing, err := h.framing("GET"); err == nil && (framing.delimiter == byLength && framing.length <= 0 || framing.delimiter == byClose && framing.reusable) {
			t.Fatalf("impossible framing %+v", framing)
		}
	})
}

func FuzzParseContentRange(f *testing.F) {
	for _, seed := range []string{"bytes 0-0/1", "Bytes 5-9/*", "bytes */9", "bytes 2-1/9", "bytes 0-9/9", "bytes -1-2/9"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		first, last, total, ok := ParseContentRange(value)
		if ok && (first < 0 || last < first || total != -1 && total <= last || last+1 < 0) {
			t.Fatalf("%q gives %d-%d/%d", value, first, last, total)
		}
	})
}
