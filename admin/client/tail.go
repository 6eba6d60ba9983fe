package client

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"tiercache/admin"
	"tiercache/tier/watch"
)

// Top gives the cluster's URLs with the most traffic.
func (c *Client) Top(ctx context.Context, limit int) (admin.Envelope[admin.Top], error) {
	return call[admin.Top](ctx, c, "/monitoring/top", url.Values{"limit": {strconv.Itoa(limit)}})
}

// Follower takes what Tail reads. An error ends it.
type Follower interface {
	Request(*watch.Event) error
	Notice(admin.TailNotice) error
}

// Tail follows the requests that fit a filter, until ctx ends or the node does.
func (c *Client) Tail(ctx context.Context, filter url.Values, to Follower) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	silence := time.AfterFunc(admin.TailPatience, cancel)
	defer silence.Stop()
	resp, err := c.send(ctx, "/monitoring/tail", filter)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.Header.Get("Content-Type") != "application/x-ndjson" || resp.StatusCode != http.StatusOK {
		if _, err := c.readReply(resp); err != nil {
			return err
		}
		return c.notTheAPI(resp.StatusCode)
	}
	for lines := bufio.NewReader(resp.Body); err == nil; silence.Reset(admin.TailPatience) {
		var line []byte
		line, err = admin.ReadTailLine(lines)
		if err != nil {
			return fmt.Errorf("%s has stopped, does not answer, or has given up on this listener as too slow", c.base.Host)
		}
		silence.Stop()
		err = c.pass(line, to)
	}
	return err
}

func (c *Client) pass(line []byte, to Follower) error {
	var notice admin.TailNotice
	var event watch.Event
	switch {
	case len(line) == 0:
		return nil
	case json.Unmarshal(line, &notice) != nil || json.Unmarshal(line, &event) != nil:
		return c.notTheAPI(http.StatusOK)
	case notice.Notice != "":
		return to.Notice(notice)
	}
	return to.Request(&event)
}
