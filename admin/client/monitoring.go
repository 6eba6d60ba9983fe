package client

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"tiercache/admin"
)

// Overview gives every member, with its traffic over the last seconds.
func (c *Client) Overview(ctx context.Context, seconds int) (admin.Overview, error) {
	var all admin.Overview
	status, body, err := c.post(ctx, "/monitoring/overview", url.Values{"seconds": {strconv.Itoa(seconds)}})
	if err == nil && (json.Unmarshal(body, &all) != nil || len(all.Members) == 0) {
		err = c.notTheAPI(status)
	}
	return all, err
}

// Inspect gives what every node holds of a URL.
func (c *Client) Inspect(ctx context.Context, target string) (admin.Envelope[admin.Inspection], error) {
	return call[admin.Inspection](ctx, c, "/monitoring/inspect", url.Values{"url": {withoutFragment(target)}})
}

// ServiceAddresses gives the addresses at which the caller reaches the node's HTTP and HTTPS
// ports. One of the two may be empty.
func (c *Client) ServiceAddresses(ctx context.Context) (plain, secure string, err error) {
	reply, err := call[admin.Listeners](ctx, c, "/monitoring/listeners", nil)
	if err != nil {
		return "", "", err
	}
	own, host := reply.Result, c.base.Hostname()
	plain, secure = firstReachable(own.HTTP, host), firstReachable(own.HTTPS, host)
	if plain == "" && secure == "" {
		return "", "", fmt.Errorf("%s serves on %s, which cannot be reached from here", host, strings.Join(append(own.HTTP, own.HTTPS...), ", "))
	}
	return plain, secure, nil
}

// firstReachable passes over another machine's loopback, which from here would be our own.
func firstReachable(listen []string, adminHost string) string {
	for _, address := range listen {
		host, port, err := net.SplitHostPort(address)
		switch {
		case err != nil || port == "0":
		case isWildcard(host):
			return net.JoinHostPort(adminHost, port)
		case !isLoopback(host) || isLoopback(adminHost):
			return address
		}
	}
	return ""
}

func isLoopback(host string) bool {
	ip, _ := netip.ParseAddr(host)
	return ip.IsLoopback() || strings.EqualFold(host, "localhost")
}
