package parent

import (
	"context"
	"errors"
	"net/http"

	"tiercache/tier/peerproto"
	"tiercache/tier/upstream"
)

// errDeclined is no fault of the parent's, and the next one may have the vhost.
var errDeclined = errors.New("it has no such vhost")

// declined gives the failure for a response in which a parent declines req, and else nil.
func declined(req *upstream.Request, resp *upstream.Response) error {
	if !peerproto.Declined(resp.Header) {
		return nil
	}
	discard(resp)
	// Nothing was done, but a body that has been read cannot go to another.
	return &upstream.Failure{Cause: upstream.NoParent, Err: errDeclined, Sent: req.Body != nil}
}

// askFirst learns whether the parent would decline a request, before its body is spent on finding out.
// That takes a round trip, so it is done only while gossip says that their settings differ.
func (pe *peer) askFirst(ctx context.Context, req *upstream.Request) error {
	if req.Body == nil {
		return nil
	}
	view := pe.parents.cluster.View()
	if member, _ := view.Member(pe.name); member.Settings == view.Self().Settings {
		return nil
	}
	// A node of any release responds to this itself.
	question := &upstream.Request{Method: http.MethodOptions, Target: "*", Host: req.Host, Header: peerproto.OwnFields(req.Header)}
	resp, err := pe.do(ctx, question)
	if err == nil {
		discard(resp)
	} else if failure, ok := errors.AsType[*upstream.Failure](err); ok {
		failure.Sent = false // of the request itself, nothing was
	}
	return err
}
