package rules

import (
	"strconv"
	"strings"
)

// HTTPSLocation is a request's URL under https, on a port that is zero for the usual one. It fails for a Host that is no host name.
func HTTPSLocation(host string, port int, target string) (url string, ok bool) {
	if !hostSyntax.MatchString(host) {
		return "", false
	}
	host = withoutPort(host)
	if port != 0 && port != 443 {
		host += ":" + strconv.Itoa(port)
	}
	return "https://" + host + "/" + escapeURL(strings.TrimPrefix(target, "/"), `\"<>`), true
}
