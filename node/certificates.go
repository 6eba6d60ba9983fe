package node

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/netip"

	"tiercache/admin/metrics"
	"tiercache/node/acme"
	"tiercache/node/config"
	"tiercache/node/front"
)

// startACME comes before the parts that answer challenges. Nothing is ordered until apply.
func (n *Node) startACME(c *config.Config, ports *listeners) {
	n.tlsPort = chiefTLSPort(ports.secure)
	n.acme = acme.New(acme.Env{Name: c.Name, DataDir: c.DataDir, Cluster: n.cluster, TLSPort: n.tlsPort, Log: n.log, Now: n.env.Now})
	n.certificates.Automatic = n.acme
	n.onClose(n.acme.Close)
}

// chiefTLSPort is 443 if the node listens there, and else its first TLS port, if any.
func chiefTLSPort(secure []front.Port) (chief netip.AddrPort) {
	for i, p := range secure {
		if address := p.Listener.Addr().(*net.TCPAddr).AddrPort(); i == 0 || address.Port() == 443 {
			chief = address
		}
	}
	return chief
}

// redirectPort is zero if TLS is served only behind PROXY, at ports that no client can use.
func (n *Node) redirectPort() int {
	if len(n.started.TLS.Listen) == 0 {
		return 0
	}
	return int(n.tlsPort.Port())
}

func prepareACME(c *config.Config, configured []tls.Certificate) (*acme.Settings, error) {
	var hosts []string
	for i := range c.Vhosts {
		hosts = append(append(hosts, c.Vhosts[i].Name), c.Vhosts[i].Aliases...)
	}
	return acme.Prepare(c.TLS.ACME, hosts, configured)
}

// CertificateProblems describes the first few names whose automatic certificate is missing or in trouble.
func (n *Node) CertificateProblems() (problems []string) {
	const most = 10
	for _, s := range n.acme.Statuses() {
		if s.Problem != "" {
			problems = append(problems, s.Problem)
		}
	}
	if len(problems) > most {
		return append(problems[:most], fmt.Sprintf("and %d more certificates", len(problems)-most))
	}
	return problems
}

// certificateFigures has one element for a name. Of configured certificates that share one, it is the first to expire.
func (n *Node) certificateFigures() (all []metrics.Certificate) {
	configured := map[string]*x509.Certificate{}
	for _, c := range n.certificates.Configured() {
		if name := titleOf(c.Leaf); configured[name] == nil || c.Leaf.NotAfter.Before(configured[name].NotAfter) {
			configured[name] = c.Leaf
		}
	}
	for name, leaf := range configured {
		all = append(all, metrics.Certificate{Name: name, Leaf: leaf})
	}
	for _, s := range n.acme.Statuses() {
		all = append(all, metrics.Certificate{Name: s.Name, Leaf: s.Leaf, Automatic: true, Failures: s.Failures})
	}
	return all
}

func titleOf(leaf *x509.Certificate) string {
	switch {
	case len(leaf.DNSNames) > 0:
		return leaf.DNSNames[0]
	case len(leaf.IPAddresses) > 0:
		return leaf.IPAddresses[0].String()
	}
	return leaf.Subject.CommonName
}
