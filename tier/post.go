package tier

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"slices"

	"tiercache/tier/upstream"
)

// readContent takes in the body of a POST if it is one to cache. What it reads
// of any other is put back in front of the rest.
func (x *exchange) readContent() bool {
	limit := x.vhost.PostCache.MaxBody
	if !x.vhost.PostCache.Enabled || x.req.BodyLength > limit {
		return false
	}
	// A request for an object goes without these fields, which would turn a guarded write into a blind one.
	if hasConditions(x.req.Header) || slices.ContainsFunc(methodOverrides, x.req.Header.Has) {
		return false
	}
	x.detach()
	x.content = []byte{}
	if body := x.req.Body; body != nil {
		content, err := io.ReadAll(io.LimitReader(body, limit+1))
		if err != nil || int64(len(content)) > limit {
			x.req.Body = rejoined{io.MultiReader(bytes.NewReader(content), body), body}
			return false
		}
		x.content = content
	}
	x.keyByContent()
	return true
}

type rejoined struct {
	io.Reader
	upstream.Interrupter
}

// keyByContent sets a cached POST apart from a GET, and from POSTs with other bodies.
func (x *exchange) keyByContent() {
	x.key.Member += " POST"
	if x.vhost.PostCache.BodySensitive {
		sum := sha256.New()
		sum.Write([]byte(x.req.Header.Joined("Content-Type") + "\n" + x.req.Header.Joined("Content-Encoding") + "\n"))
		sum.Write(x.content)
		x.key.Member += " " + hex.EncodeToString(sum.Sum(nil))
	}
}
