package ttl

// ReasonCount is one more than the last Reason.
const ReasonCount = int(ForPeer) + 1

const shareAnyway = "If it is the same for all, have the origin send s-maxage, or public with a lifetime."

var explanations = [ReasonCount]struct{ cause, advice string }{
	NoStore:          {"The response says no-store.", "Have the origin send a lifetime, such as Cache-Control: max-age=60, in its place."},
	RequestNoStore:   {"The request said no-store.", "Nothing: another request will store it."},
	Private:          {"The response says private.", "If it is the same for all, remove private at the origin, or set ttl.cache_private."},
	Authorization:    {"The request had Authorization.", shareAnyway},
	CredentialHeader: {"The request had a field in ttl.credential_headers.", shareAnyway},
	Cookie:           {"The request had a cookie that is not ignored.", "Add the cookie to ttl.ignore_cookies if the page does not depend on it, or have the origin send a lifetime."},
	SetCookie:        {"The response sets a cookie.", "Stop the origin from setting it, have it send a lifetime, or set ttl.cookies: strip."},
	VaryAll:          {"The response says Vary: *, or its Vary is no list of fields.", "Have the origin name the fields that it varies by."},
	RequestError:     {"The status is an error that another client might not get.", "Have the origin send a lifetime above zero, without no-cache or private."},
	Status:           {"The status is not stored, or not without a lifetime.", "Have the origin send a lifetime, such as Cache-Control: max-age=60."},
	NoLifetime:       {"The response has no lifetime, and nothing to guess one from.", "Have the origin send Cache-Control: max-age, or add a ttl.custom line."},
	EventStream:      {"The response is a stream.", "Nothing: streams are relayed live."},
	SchemeRedirect:   {"It redirects to its own key, so a stored copy would loop.", "Set key.scheme, or have the origin send Vary: X-Forwarded-Proto."},
	ByHost:           {"The parent forwards the client's Host, and this child's settings do not.", "Give both the same origin.host."},
	ByKey:            {"The parent has key settings or rewrites that this child lacks.", "Give both the same settings and version."},
	Bypassed:         {"The request bypassed the cache.", "See bypass.rules, bypass.get and ttl.cookies, and the preset's own rules in tiercache check --show."},
	TooLarge:         {"The body is over half the size of the smallest disk.", "Use larger disks, or set origin.part_size."},
	Partial:          {"Only a HEAD or a range was relayed.", "Nothing: a request for the whole will store it."},
	ForPeer:          {"It was fetched for a child that has another key for it.", "Give both tiers the same key settings."},
}

// Cause is the reason in a sentence.
func (r Reason) Cause() string { return explanations[r].cause }

// Advice is what to change, to have such a response stored.
func (r Reason) Advice() string { return explanations[r].advice }
