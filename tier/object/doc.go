// Package object describes a stored response: its meta and how that is encoded,
// its validators, and what a request's conditions and Range select from it.
//
// An Entry is a stored object as a request sees it: its meta read, and the
// invalidations in force applied. The package does no I/O and changes only the
// values that it is given.
package object
