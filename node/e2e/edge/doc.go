// Package edge holds the scenarios of a node that faces clients: TLS and HTTP/2,
// rule lists, reloading, draining, limits, and bad input.
package edge
