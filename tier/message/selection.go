package message

import (
	"net/http"

	"tiercache/tier/object"
	"tiercache/tier/vhost"
)

// Select applies the client's conditions and Range, in the order of RFC 9110 section 13.2.2.
// It appends the spans of a 206 to room.
func (r *Response) Select(req *Request, room []object.Span) (status int, spans []object.Span) {
	status, ranges := r.Conditions(req)
	if ranges == "" {
		return status, nil
	}
	spans, satisfiable := object.ParseRanges(room, ranges, r.Size)
	switch {
	case !satisfiable:
		return http.StatusRequestedRangeNotSatisfiable, nil
	case len(spans) == 0 || r.Relayed && !object.Ascending(spans):
		return status, nil
	}
	return http.StatusPartialContent, spans
}

// Conditions gives the status that the client's preconditions leave, and its Range if that is still to be applied.
func (r *Response) Conditions(req *Request) (status int, ranges string) {
	if r.Verbatim || r.Status/100 != 2 || req.Method == http.MethodPost || !object.HasConditions(req.Header) {
		return r.Status, ""
	}
	basis := object.Basis{
		FromPeer: req.FromPeer, NewBody: r.Result == vhost.Miss || r.Result == vhost.RefMiss,
		Shareable: r.Reason.Shareable(), Relayed: r.Relayed,
	}
	if status := object.Precondition(req.Header, &r.Meta, basis); status != 0 {
		return status, ""
	}
	if r.Status != http.StatusOK || req.Method != http.MethodGet || !object.RangeApplies(req.Header, &r.Meta) {
		return r.Status, ""
	}
	if condition, given := req.Header.Lookup("If-Range"); given && r.ResumesByETag && condition != r.ETag {
		return r.Status, ""
	}
	return r.Status, req.Header.Get("Range")
}
