package gossip

import (
	"time"

	"github.com/hashicorp/memberlist"
)

// timing is what the network setting chooses.
type timing struct {
	probe, probeTimeout time.Duration // memberlist's failure detector
	gossip              time.Duration // between its broadcasts
	round               time.Duration // between searches for missing nodes
	dial                time.Duration // for a connection
	exchange            time.Duration
	leave               time.Duration
}

func timingOf(network Network) timing {
	const ms = time.Millisecond
	if network == WAN {
		return timing{
			probe: 3 * time.Second, probeTimeout: 1500 * ms, gossip: 300 * ms, round: 2 * time.Second,
			dial: 5 * time.Second, exchange: 20 * time.Second, leave: time.Second,
		}
	}
	return timing{
		probe: time.Second, probeTimeout: 500 * ms, gossip: 100 * ms, round: time.Second,
		dial: 1500 * ms, exchange: 5 * time.Second, leave: 300 * ms,
	}
}

func (t timing) memberlist() *memberlist.Config {
	config := memberlist.DefaultLANConfig()
	config.ProbeInterval, config.ProbeTimeout = t.probe, t.probeTimeout
	config.GossipInterval, config.TCPTimeout = t.gossip, t.exchange
	config.PushPullInterval, config.GossipToTheDeadTime = 30*t.round, 30*t.round
	// With the defaults, a node that is cut off takes minutes to find the others gone.
	config.SuspicionMaxTimeoutMult, config.AwarenessMaxMultiplier = 3, 3
	config.EnableCompression = false // messages are small, and each would allocate an LZW table
	return config
}

// exchangeGap is the least time between two exchanges that datagrams ask for. An
// exchange carries every member, so a larger cluster gets fewer.
func (t timing) exchangeGap(members int) time.Duration {
	return t.round / 100 * time.Duration(10+members)
}
