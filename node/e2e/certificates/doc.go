// Package certificates has the scenarios for automatic certificates and https_redirect.
// The authority is a Pebble on loopback, with a DNS server of its own.
package certificates
