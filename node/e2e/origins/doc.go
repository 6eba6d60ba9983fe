// Package origins holds the scenarios in which running nodes meet origins that
// stop, move, misbehave or serve objects too large to fetch whole.
package origins
