package tier

// Result is how a request was answered: the X-Cache field, and the unit of the statistics.
type Result uint8

// The results. Those before Miss are hits.
const (
	Hit Result = iota
	IMSHit
	RefreshHit
	RefFailHit
	NegativeHit
	RedirectHit
	Miss
	RefMiss
	ClientRefreshMiss
	Error
	Denied

	ResultCount = int(Denied) + 1
)

var resultNames = [ResultCount]string{
	"TCP_HIT", "TCP_IMS_HIT", "TCP_REFRESH_HIT", "TCP_REF_FAIL_HIT", "TCP_NEGATIVE_HIT", "TCP_REDIRECT_HIT",
	"TCP_MISS", "TCP_REF_MISS", "TCP_CLIENT_REFRESH_MISS", "TCP_ERROR", "TCP_DENIED",
}

func (r Result) String() string { return resultNames[r] }

// IsHit reports whether the result counts towards the request hit ratio.
func (r Result) IsHit() bool { return r < Miss }

// forward is why a request went upstream, as RFC 9211 names it; "" when it did not.
type forward string

const (
	forwardBypass   forward = "bypass"
	forwardMethod   forward = "method"
	forwardURIMiss  forward = "uri-miss"
	forwardVaryMiss forward = "vary-miss"
	forwardRequest  forward = "request"
	forwardStale    forward = "stale"
	forwardPartial  forward = "partial"
)

// hold is why a copy past its time is served without asking upstream.
// The numbers are stored with objects and sent between nodes.
type hold uint8

const (
	notHeld hold = iota
	heldByOutage
	heldByError
	heldByBusyOrigin
)

func (h hold) result() Result {
	switch h {
	case heldByOutage:
		return RefFailHit
	case heldByError:
		return IMSHit
	}
	return Hit
}

func (h hold) String() string {
	switch h {
	case heldByOutage:
		return "upstream-unreachable"
	case heldByError:
		return "upstream-error"
	case heldByBusyOrigin:
		return "origin-busy"
	}
	return ""
}
