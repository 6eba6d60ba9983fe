package front

import "tiercache/node/acme"

// TLSOptions are the tls settings.
type TLSOptions struct {
	Listen       []string      `mapstructure:"listen" setting:"restart"`
	ProxyListen  []string      `mapstructure:"proxy_listen" setting:"restart"`
	HTTP3        bool          `mapstructure:"http3" setting:"restart"`
	Certificates []Certificate `mapstructure:"certificates"`
	ACME         acme.Options  `mapstructure:"acme"`
}

// Listens reports whether there is a TLS port.
func (o *TLSOptions) Listens() bool { return len(o.Listen)+len(o.ProxyListen) > 0 }

// Certificate names a PEM chain and its key.
type Certificate struct {
	Cert string `mapstructure:"cert" setting:"path"`
	Key  string `mapstructure:"key" setting:"path"`
}
