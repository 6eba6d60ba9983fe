package gossip

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

const (
	// DefaultPort is the gossip port of a join address that names none.
	DefaultPort = 7946
	// MinSecretLength is in characters.
	MinSecretLength = 16

	maxOtherSecrets = 8
	maxJoin         = 256
	maxWeight       = 1e6
)

// Options are the cluster: settings.
type Options struct {
	Secret       string   `mapstructure:"secret" setting:"secret,reload"`
	SecretFile   string   `mapstructure:"secret_file" setting:"path,reload"` // whoever loads the settings reads it into Secret
	OtherSecrets []string `mapstructure:"other_secrets" setting:"secret,reload"`

	Listen     string   `mapstructure:"listen"`
	PeerListen string   `mapstructure:"peer_listen"`
	Advertise  string   `mapstructure:"advertise"`
	Join       []string `mapstructure:"join" setting:"reload"`
	Network    Network  `mapstructure:"network"`

	Weight  float64       `mapstructure:"weight" setting:"reload"`
	Standby bool          `mapstructure:"standby" setting:"reload"`
	Warmup  time.Duration `mapstructure:"warmup" setting:"reload"`

	PurgeTimeout     time.Duration `mapstructure:"purge_timeout"`
	PurgeRetention   time.Duration `mapstructure:"purge_retention"`
	PurgeJournalSize int64         `mapstructure:"purge_journal_size" setting:"reload"`
	ForgetAfter      time.Duration `mapstructure:"forget_after" setting:"reload"`
}

// DefaultOptions returns the settings of a node without a cluster: section.
func DefaultOptions() Options {
	return Options{
		Listen:           ":" + strconv.Itoa(DefaultPort),
		Weight:           1,
		Warmup:           30 * time.Minute,
		PurgeTimeout:     2 * time.Second,
		PurgeRetention:   7 * 24 * time.Hour,
		PurgeJournalSize: 256 << 20,
		ForgetAfter:      time.Hour,
	}
}

// Network chooses timings.
type Network uint8

// The kinds of Network.
const (
	LAN Network = iota
	WAN
)

func (n Network) String() string {
	if n == WAN {
		return "wan"
	}
	return "lan"
}

// MarshalText returns the keyword.
func (n Network) MarshalText() ([]byte, error) { return []byte(n.String()), nil }

// UnmarshalText reads the keyword, in any case.
func (n *Network) UnmarshalText(text []byte) error {
	switch strings.ToLower(string(text)) {
	case "lan":
		*n = LAN
	case "wan":
		*n = WAN
	default:
		return fmt.Errorf("%q is neither lan nor wan", text)
	}
	return nil
}

// Enabled reports whether the node is part of a cluster.
func (o Options) Enabled() bool { return o.Secret != "" || o.SecretFile != "" }

// PeerListenAddress is peer_listen, or else the gossip address with the next port.
// A gossip port of 0, which lets the system choose, gives a peer port of 0.
func (o Options) PeerListenAddress() string {
	if o.PeerListen != "" {
		return o.PeerListen
	}
	listen, err := parseListen(o.Listen)
	if err != nil {
		return ""
	}
	if listen.port != 0 {
		listen.port++
	}
	return listen.String()
}

// Validate returns every fault in the settings, each starting with the setting's name.
func (o Options) Validate() error {
	var faults []error
	check := func(ok bool, setting, format string, args ...any) {
		if !ok {
			faults = append(faults, fmt.Errorf("cluster."+setting+": "+format, args...))
		}
	}
	const tooShort = "needs at least %d characters; `tiercache keygen` prints a good one"
	check(o.Secret == "" || utf8.RuneCountInString(o.Secret) >= MinSecretLength, "secret", tooShort, MinSecretLength)
	check(o.Enabled() || len(o.Join) == 0, "join", "needs cluster.secret or cluster.secret_file")
	check(o.Enabled() || len(o.OtherSecrets) == 0, "other_secrets", "needs cluster.secret or cluster.secret_file")
	check(len(o.OtherSecrets) <= maxOtherSecrets, "other_secrets", "has more than %d entries", maxOtherSecrets)
	for i, secret := range o.OtherSecrets {
		check(utf8.RuneCountInString(secret) >= MinSecretLength, "other_secrets", "entry %d "+tooShort, i+1, MinSecretLength)
	}

	listen, err := parseListen(o.Listen)
	check(err == nil, "listen", "%w", err)
	if o.PeerListen == "" {
		check(listen.port < 65535, "listen", "no port follows 65535; set cluster.peer_listen")
	} else {
		peer, err := parseListen(o.PeerListen)
		check(err == nil, "peer_listen", "%w", err)
		overlap := peer.host == listen.host || peer.everywhere() || listen.everywhere()
		check(peer.port == 0 || peer.port != listen.port || !overlap, "peer_listen", "port %d is the gossip port", peer.port)
	}
	if o.Advertise != "" {
		advertise, err := parseRemote(o.Advertise, 0)
		check(err == nil, "advertise", "%w", err)
		check(advertise.port < 65535 || o.PeerListen != "", "advertise", "no port follows 65535; set cluster.peer_listen")
	}
	check(len(o.Join) <= maxJoin, "join", "has more than %d entries; a few are enough", maxJoin)
	for _, seed := range o.Join {
		_, err := parseRemote(seed, DefaultPort)
		check(err == nil, "join", "%w", err)
	}

	check(o.Network <= WAN, "network", "must be lan or wan")
	check(o.Weight > 0 && o.Weight <= maxWeight, "weight", "must be above 0 and at most %.0f", maxWeight)
	check(o.Warmup >= 0, "warmup", "must not be negative")
	check(o.PurgeJournalSize >= 2<<20, "purge_journal_size", "must be at least 2MiB")
	check(o.PurgeTimeout > 0, "purge_timeout", "must be above 0")
	check(o.PurgeRetention > 0, "purge_retention", "must be above 0")
	check(o.ForgetAfter > 0, "forget_after", "must be above 0")
	return errors.Join(faults...)
}

// endpoint is an address whose host may be a name.
type endpoint struct {
	host string
	port uint16
}

func (e endpoint) String() string { return net.JoinHostPort(e.host, strconv.Itoa(int(e.port))) }

// everywhere reports whether e stands for all interfaces.
func (e endpoint) everywhere() bool {
	ip, err := netip.ParseAddr(e.host)
	return e.host == "" || err == nil && ip.IsUnspecified()
}

// parseListen reads [HOST]:PORT.
func parseListen(address string) (endpoint, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil || host != "" && !validHost(host) {
		return endpoint{}, fmt.Errorf("%q is not HOST:PORT or :PORT", address)
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil {
		return endpoint{}, fmt.Errorf("%q has no port between 0 and 65535", address)
	}
	return endpoint{host, uint16(number)}, nil
}

// parseRemote reads HOST[:PORT], an address that can be connected to.
func parseRemote(address string, defaultPort uint16) (endpoint, error) {
	e := endpoint{address, defaultPort}
	if strings.HasPrefix(address, "[") && strings.HasSuffix(address, "]") {
		e.host = address[1 : len(address)-1]
	}
	if !validHost(e.host) {
		var err error
		e, err = parseListen(address)
		if err != nil || e.port == 0 {
			return endpoint{}, fmt.Errorf("%q is not HOST or HOST:PORT with a port between 1 and 65535", address)
		}
	}
	if e.everywhere() {
		return endpoint{}, fmt.Errorf("%q names no particular host", address)
	}
	return e, nil
}

func validHost(host string) bool {
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip.Zone() == "" // gossip cannot carry a zone
	}
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ-_"
	return len(host) <= 254 && strings.ContainsAny(host, letters) && strings.Trim(host, letters+"0123456789.") == ""
}
