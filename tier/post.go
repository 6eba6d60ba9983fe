package tier

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"io"

	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/upstream"
)

// takeContent reads the body of a POST that is to be cached, and adds it to the key. Of any
// other POST it puts back what it has read, and says why that bypasses the cache.
func takeContent(q *message.Query) message.ForwardReason {
	limit := q.Vhost.PostCache.MaxBody
	if !q.Vhost.PostCache.Enabled || q.BodyLength > limit {
		return message.ForwardMethod
	}
	// A fetch for the store goes without these fields, which would turn a guarded write into a blind one.
	if object.HasConditions(q.Header) || message.OverridesMethod(q.Header) {
		return message.ForwardMethod
	}
	q.Content = []byte{}
	if body := q.Body; body != nil {
		content, err := io.ReadAll(io.LimitReader(body, limit+1))
		if err != nil || int64(len(content)) > limit {
			q.Body = rejoined{io.MultiReader(bytes.NewReader(content), body), body}
			return message.ForwardMethod
		}
		q.Content = content
	}
	q.Key.Member += contentKey(q)
	return ""
}

type rejoined struct {
	io.Reader
	upstream.Interrupter
}

// contentKey sets a cached POST apart from a GET, and from POSTs with other bodies.
func contentKey(q *message.Query) string {
	if !q.Vhost.PostCache.BodySensitive {
		return " POST"
	}
	sum := sha256.New()
	sum.Write([]byte(q.Header.Joined("Content-Type") + "\n" + q.Header.Joined("Content-Encoding") + "\n"))
	sum.Write(q.Content)
	return " POST " + hex.EncodeToString(sum.Sum(nil))
}
