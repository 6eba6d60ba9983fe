package upstream

import (
	"strings"

	"tiercache/tier/header"
)

// signsInConnection reports whether a field of that name has a scheme that authenticates the
// connection and not the request. Whoever used the connection next would be signed in too.
func signsInConnection(fields header.List, name string) bool {
	for _, f := range fields {
		if !f.Is(name) {
			continue
		}
		for member := range header.Members(strings.ToLower(f.Value)) {
			if strings.HasPrefix(member, "ntlm") || strings.HasPrefix(member, "nego") || strings.HasPrefix(member, "kerberos") {
				return true
			}
		}
	}
	return false
}
