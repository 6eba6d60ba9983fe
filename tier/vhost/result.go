package vhost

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
