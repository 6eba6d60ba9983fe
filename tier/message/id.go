package message

import (
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"

	"tiercache/store/bytesview"
)

// IDField carries a request's id to the parent and the origin.
const IDField = "X-Request-Id"

// maxID is how much is taken of an id that came with the request.
const maxID = 128

// ID names the request in logs: it is the sender's, or else made at the first call. It borrows from the query.
func (q *Query) ID() string {
	if given := q.Header.Get(IDField); given != "" {
		return given[:min(len(given), maxID)]
	}
	if q.id[0] == 0 {
		var random [len(q.id) / 2]byte
		binary.LittleEndian.PutUint64(random[:], rand.Uint64())
		hex.Encode(q.id[:], random[:])
	}
	return bytesview.String(q.id[:])
}
