package config

import (
	"fmt"
	"net/mail"
	"net/url"
)

func (c *Config) checkACME(r *report) {
	o := c.TLS.ACME
	if o.Email != "" {
		address, err := mail.ParseAddress(o.Email)
		r.expect(err == nil && address.Address == o.Email, "tls.acme.email", fmt.Sprintf("one address such as admin@example.com, got %q", o.Email))
	}
	directory, err := url.Parse(o.Directory)
	r.expect(err == nil && directory.Scheme == "https" && directory.Hostname() != "" && directory.User == nil,
		"tls.acme.directory", "an https:// URL without a user or password")
	if _, err := o.Roots(); err != nil {
		r.fault("tls.acme.ca_file", err.Error())
	}
}
