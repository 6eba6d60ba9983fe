// Package policy holds the scenarios for what is stored, shared and served, and for
// how long. They run on an injected clock, on one node and through child and parent.
package policy
