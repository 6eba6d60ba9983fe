package ttl

import "slices"

// Reason says why a response was not stored. Cache-Status and the access log print it.
type Reason uint8

// The reasons. Those from TooLarge on are about this node, not about the response.
const (
	Storable Reason = iota
	NoStore
	RequestNoStore
	Private
	Authorization
	CredentialHeader
	Cookie
	SetCookie
	VaryAll
	RequestError
	Status
	NoLifetime
	EventStream
	SchemeRedirect
	ByHost
	ByKey
	Bypassed
	TooLarge
	Partial
	ForPeer
)

var reasonNames = []string{
	Storable: "", NoStore: "no-store", RequestNoStore: "request-no-store", Private: "private",
	Authorization: "authorization", CredentialHeader: "credential-header", Cookie: "cookie", SetCookie: "set-cookie", VaryAll: "vary-star",
	RequestError: "request-error", Status: "status", NoLifetime: "no-lifetime", EventStream: "event-stream",
	SchemeRedirect: "scheme-redirect", ByHost: "host-not-in-key", ByKey: "key-differs", Bypassed: "bypassed",
	TooLarge: "too-large", Partial: "partial", ForPeer: "child-key",
}

func (r Reason) String() string { return reasonNames[r] }

// Shareable reports whether other clients may be given the response.
func (r Reason) Shareable() bool { return r == Storable || r >= TooLarge }

// ReasonNamed is the inverse of String. A name from a later release counts as NoStore.
func ReasonNamed(name string) Reason {
	if i := slices.Index(reasonNames, name); i > 0 {
		return Reason(i)
	}
	return NoStore
}
