package client

import (
	"context"
	"net/url"

	"tiercache/admin"
	"tiercache/tier/purge"
)

// Forget removes a failed member from every node.
func (c *Client) Forget(ctx context.Context, name string) (admin.Envelope[purge.Forgetting], error) {
	return call[purge.Forgetting](ctx, c, "/command/forget", url.Values{"node": {name}})
}
