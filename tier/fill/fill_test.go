package fill

import (
	"testing"

	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/vhost"
)

func TestAStaleEntryIsNotSharedWithWhoeverComesAfterItsTime(t *testing.T) {
	const staleUntil = 30_000
	for _, c := range []struct {
		now          int64
		late, shared bool
	}{
		{staleUntil - 1, true, true},
		{staleUntil, true, false},
		{staleUntil, false, true}, // it waited from before the response came
	} {
		q := message.Query{Request: &message.Request{}, Vhost: &vhost.Vhost{Options: vhost.DefaultOptions()}}
		stale := message.Response{At: c.now, Entry: object.Entry{Meta: object.Meta{Stale: object.StaleByError, StaleUntil: staleUntil}}}
		if got := mayShare(&q, &stale, c.late, false); got != c.shared {
			t.Errorf("%+v: shared is %t", c, got)
		}
	}
}
