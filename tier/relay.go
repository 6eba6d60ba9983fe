package tier

import (
	"cmp"
	"net/http"

	"tiercache/tier/ttl"
)

// fetchAsIs replaces the answer with upstream's to the client's own Range. A
// fill that is under way goes on; if upstream will not help, the client waits for it.
func (x *exchange) fetchAsIs() {
	got, err := x.fetch(x.objectRequest(plan{asIs: true}), false)
	if err != nil {
		return
	}
	if got.Status != http.StatusPartialContent {
		got.Body.Close()
		return
	}
	why := cmp.Or(x.answer.forward, forwardPartial)
	x.answer.close()
	x.relayAsIs(got)
	x.answer.cameFrom(why, got, nil)
}

// relayAsIs hands over upstream's answer to the client's own HEAD, conditions or Range.
func (x *exchange) relayAsIs(got *fetched) {
	status := got.Status
	if status == http.StatusPartialContent || status == http.StatusNotModified {
		status = http.StatusOK // judged as the object that it speaks of
	}
	v := x.judge(got, status, got.Header, nil)
	window, total, ranged := got.contentRange()
	if v.reason == ttl.Storable {
		if v.reason = ttl.Partial; max(total, got.Length) <= x.tier.env.Store.MaxObjectSize() {
			x.forgetNote() // the next request may store it
		}
		if got.Status == http.StatusNotModified {
			v.reason = ttl.Status // its few fields are no ground for a child to renew a copy on
		}
	}
	x.relay(got, &v, Miss)
	if ranged && got.Status == http.StatusPartialContent && v.reason.Shareable() {
		x.answer.relayed.body = x.resumeFrom(got, got.Header, total, window)
	}
}

// answersConditions reports whether an answer to the client's own request is less than the whole object.
func (got *fetched) answersConditions() bool {
	switch got.Status {
	case http.StatusPartialContent, http.StatusNotModified, http.StatusPreconditionFailed, http.StatusRequestedRangeNotSatisfiable:
		return true
	}
	return got.plan.head
}

func (x *exchange) relay(got *fetched, v *verdict, result Result) {
	x.answer = answer{
		size: got.Length, personal: x.personalFields(got.Header), relayed: &relayed{body: got.Body, end: endless},
		verbatim: true, result: result, reason: v.reason, aged: got.Header.Has("Age"),
	}
	x.answer.meta, x.answer.marks = x.describe(got.Status, got.Header, v), v.marks
}
