// Package rendezvous is the arithmetic of rendezvous (highest random weight) hashing:
// each candidate gets a draw for a key, and the highest score wins. It places keys on
// parents, on disks and on origin servers.
//
// Its results must never change: nodes of different releases have to agree on them, and
// the store's checksums are salted with Mix.
package rendezvous

import "math"

// Draw is a candidate's pseudo-random number for a key. Among candidates of equal
// weight it can stand in for the score.
func Draw(key, seed uint64) uint64 { return Mix(key ^ seed) }

// Score weights a draw, so that a candidate wins in proportion to its weight. It is
// -weight/ln(u), for the draw as a number u strictly between 0 and 1.
func Score(weight float64, draw uint64) float64 {
	return -weight / math.Log((float64(draw>>12)+0.5)/(1<<52))
}

// Mix is the finalizer of SplitMix64.
func Mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
