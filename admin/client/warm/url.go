// Package warm loads lists of URLs into the cache. It connects only to the nodes that
// it is given: a listed URL's host becomes the Host field, and is never dialled.
package warm

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/net/idna"

	"tiercache/tier/key"
)

// maxTarget is the longest that a node accepts.
const maxTarget = 8 << 10

// URL is a listed URL, in printable ASCII.
type URL struct {
	Scheme, Host string
	Target       string // the path and query
}

func (u URL) String() string { return u.Scheme + "://" + u.Host + u.Target }

// ParseURL reads [http[s]://]host[/path][?query]. It does not use url.Parse on the path,
// which would respell it, and so warm another key than the one that clients ask for.
func ParseURL(text string) (URL, error) {
	u := URL{Scheme: "http"}
	rest, _, _ := strings.Cut(text, "#")
	if scheme, after, found := strings.Cut(rest, "://"); found && !strings.Contains(scheme, "/") {
		u.Scheme, rest = strings.ToLower(scheme), after
	}
	end := strings.IndexAny(rest+"/", "/?")
	u.Host, u.Target = rest[:end], key.Normalize("/"+strings.TrimPrefix(rest[end:], "/"))
	if strings.Contains(u.Host, "@") {
		return URL{}, errors.New("a URL with a user or password cannot be cached")
	}
	if len(u.Target) > maxTarget {
		return URL{}, fmt.Errorf("%.60q... is over the limit of 8 KiB", text)
	}
	host, err := idna.ToASCII(strings.ToLower(u.Host))
	parsed, parseErr := url.Parse("http://" + host)
	if err != nil || parseErr != nil || parsed.Hostname() == "" || !httpguts.ValidHostHeader(host) || u.Scheme != "http" && u.Scheme != "https" {
		return URL{}, fmt.Errorf("expected [http[s]://]host/path, got %.200q", text)
	}
	u.Host = host
	return u, nil
}
