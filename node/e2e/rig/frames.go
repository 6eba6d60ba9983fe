package rig

import (
	"bytes"
	"crypto/tls"
	"io"
	"net/http"
	"slices"
	"strconv"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// Frames is an HTTP/2 connection for frames that no HTTP client would send. A failed write shows in the next read.
type Frames struct {
	*Wire
	*http2.Framer
	OnFrame func(http2.Frame) // if set, sees each frame that Await reads

	output  struct{ io.Writer }
	encoder *hpack.Encoder
	block   bytes.Buffer
	last    uint32
	replies map[uint32]*arriving
}

type arriving struct {
	Reply
	body  bytes.Buffer
	ended bool
}

// WideOpen is a window that no test uses up.
const WideOpen = 1 << 30

// DialFrames greets a server, with a window for each stream and WideOpen for the connection.
func DialFrames(t testing.TB, address string, secure *tls.Config, window uint32) *Frames {
	t.Helper()
	w := Dial(t, address, secure).Send(http2.ClientPreface)
	c := &Frames{Wire: w, output: struct{ io.Writer }{w.Conn}, replies: map[uint32]*arriving{}}
	c.Framer = http2.NewFramer(&c.output, w.Input)
	c.encoder, c.ReadMetaHeaders, c.AllowIllegalWrites = hpack.NewEncoder(&c.block), hpack.NewDecoder(4096, nil), true
	_ = c.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: window})
	_ = c.WriteWindowUpdate(0, WideOpen)
	return c
}

// Fields lists a request's names and values in turn.
func Fields(method, target string, more ...string) []string {
	return append([]string{":method", method, ":scheme", "https", ":authority", Host, ":path", target}, more...)
}

// Encode gives the header block of such a list. It is good until the next call.
func (c *Frames) Encode(fields []string) []byte {
	c.block.Reset()
	for field := range slices.Chunk(fields, 2) {
		// As browsers do, it keeps paths out of the table.
		_ = c.encoder.WriteField(hpack.HeaderField{Name: field[0], Value: field[1], Sensitive: field[0] == ":path"})
	}
	return c.block.Bytes()
}

// NextID is that of a new stream.
func (c *Frames) NextID() uint32 {
	c.last += 1 + c.last%2
	return c.last
}

// Begin opens a stream, and ends the client's side unless a body follows.
func (c *Frames) Begin(fields []string, bodyFollows bool) (id uint32, err error) {
	const most = 16 << 10
	id, block := c.NextID(), c.Encode(fields)
	_ = c.SetDeadline(time.Now().Add(Timeout))
	err = c.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: block[:min(len(block), most)], EndHeaders: len(block) <= most, EndStream: !bodyFollows})
	for err == nil && len(block) > most {
		block = block[most:]
		err = c.WriteContinuation(id, len(block) <= most, block[:min(len(block), most)])
	}
	return id, err
}

// Together sends the frames that write makes in one piece.
func (c *Frames) Together(write func()) {
	var frames bytes.Buffer
	c.output.Writer = &frames
	write()
	c.output.Writer = c.Conn
	c.Send(frames.String())
}

// Ask sends a request with a frame for each piece of its body, and reads the response.
func (c *Frames) Ask(fields []string, body ...string) Reply {
	id, _ := c.Begin(fields, len(body) > 0)
	for i, piece := range body {
		_ = c.WriteData(id, i == len(body)-1, []byte(piece))
	}
	return c.Await(id)
}

// Await reads until a stream has ended or has an interim response. A reset is an http2.StreamError, and a GOAWAY with an error an http2.ConnectionError.
func (c *Frames) Await(id uint32) Reply {
	r := c.reply(id)
	defer delete(c.replies, id)
	for !r.ended {
		_ = c.SetDeadline(time.Now().Add(Timeout))
		frame, err := c.ReadFrame()
		if away, ok := frame.(*http2.GoAwayFrame); ok && away.ErrCode != http2.ErrCodeNo {
			err = http2.ConnectionError(away.ErrCode)
		}
		if err != nil {
			return Reply{Err: err}
		}
		if c.OnFrame != nil {
			c.OnFrame(frame)
		}
		c.note(frame)
	}
	r.Body = r.body.String()
	return r.Reply
}

func (c *Frames) reply(id uint32) *arriving {
	if c.replies[id] == nil {
		c.replies[id] = &arriving{Reply: Reply{Header: http.Header{}}}
	}
	return c.replies[id]
}

func (c *Frames) note(frame http2.Frame) {
	id := frame.Header().StreamID
	r := c.reply(id)
	switch frame := frame.(type) {
	case *http2.MetaHeadersFrame:
		r.Status, _ = strconv.Atoi(frame.PseudoValue("status"))
		for _, f := range frame.RegularFields() {
			r.Header.Add(f.Name, f.Value)
		}
		r.ended = frame.StreamEnded() || r.Status < http.StatusOK
	case *http2.DataFrame:
		r.body.Write(frame.Data())
		r.ended = frame.StreamEnded()
	case *http2.RSTStreamFrame:
		if !r.ended {
			r.Err, r.ended = http2.StreamError{StreamID: id, Code: frame.ErrCode}, true
		}
	}
}
