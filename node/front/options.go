package front

// TLSOptions are the tls settings.
type TLSOptions struct {
	Listen       []string      `mapstructure:"listen" setting:"restart"`
	Certificates []Certificate `mapstructure:"certificates"`
}

// Certificate names a PEM chain and its key.
type Certificate struct {
	Cert string `mapstructure:"cert" setting:"path"`
	Key  string `mapstructure:"key" setting:"path"`
}
