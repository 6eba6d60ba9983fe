package rendezvous

import (
	"math"
	"testing"
)

func TestResultsAreFixed(t *testing.T) {
	const gamma, first = 0x9e3779b97f4a7c15, 0xe220a8397b1dcdaf // SplitMix64's first output from seed 0
	if got := Mix(gamma); got != first {
		t.Errorf("Mix gives %#x", got)
	}
	if got := Draw(gamma^7, 7); got != first {
		t.Errorf("Draw gives %#x", got)
	}
	if got := Score(3, 1<<63); math.Abs(got-3/math.Ln2) > 1e-12 {
		t.Errorf("the middle draw scores %v", got)
	}
}

func TestExtremeDrawsHaveFiniteScores(t *testing.T) {
	if low, high := Score(1, 0), Score(1, math.MaxUint64); low <= 0 || high <= low || math.IsInf(high, 0) {
		t.Errorf("scores run from %v to %v", low, high)
	}
}
