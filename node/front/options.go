package front

import "tiercache/node/acme"

// TLSOptions are the tls settings.
type TLSOptions struct {
	Listen       []string      `mapstructure:"listen" setting:"restart"`
	Certificates []Certificate `mapstructure:"certificates"`
	ACME         acme.Options  `mapstructure:"acme"`
}

// Certificate names a PEM chain and its key.
type Certificate struct {
	Cert string `mapstructure:"cert" setting:"path"`
	Key  string `mapstructure:"key" setting:"path"`
}
