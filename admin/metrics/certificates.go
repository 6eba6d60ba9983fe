package metrics

import "crypto/x509"

// Certificate is one that the node serves, or is trying to get.
type Certificate struct {
	Name      string
	Leaf      *x509.Certificate // nil while there is none
	Automatic bool
	Failures  int
}

func (s *scrape) certificates(all []Certificate) {
	for _, c := range all {
		name, source := label{"name", c.Name}, label{"source", "configured"}
		if c.Automatic {
			source.value = "acme"
			s.gauge("certificate_order_failures", "Orders in a row that have failed, on any node.", float64(c.Failures), name)
		}
		if c.Leaf != nil {
			s.gauge("certificate_expiry_timestamp_seconds", "When the certificate in use expires.", float64(c.Leaf.NotAfter.Unix()), name, source)
			s.gauge("certificate_lifetime_seconds", "How long it is valid in all.", c.Leaf.NotAfter.Sub(c.Leaf.NotBefore).Seconds(), name, source)
		}
	}
}
