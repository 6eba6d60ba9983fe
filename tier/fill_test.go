package tier

import "testing"

func TestAHeldCopyIsNotSharedWithWhoeverComesAfterItsHold(t *testing.T) {
	const heldUntil = 30_000
	held := answer{entry: entry{meta: meta{hold: heldByError, heldUntil: heldUntil}}}
	for _, c := range []struct {
		now          int64
		late, shared bool
	}{
		{heldUntil - 1, true, true},
		{heldUntil, true, false},
		{heldUntil, false, true}, // it waited from before the answer came
	} {
		x := exchange{vhost: &Vhost{VhostOptions: DefaultVhostOptions()}, now: c.now}
		if got := x.mayShare(&held, c.late); got != c.shared {
			t.Errorf("%+v: shared is %t", c, got)
		}
	}
}
