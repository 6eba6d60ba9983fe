package front

// TLSOptions are the tls settings.
type TLSOptions struct {
	Listen       []string      `mapstructure:"listen"`
	Certificates []Certificate `mapstructure:"certificates"`
}

// Certificate names a PEM chain and its key.
type Certificate struct {
	Cert string `mapstructure:"cert"`
	Key  string `mapstructure:"key"`
}
