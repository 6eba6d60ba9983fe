package watch

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"tiercache/store"
	"tiercache/tier/message"
)

func ask(w *Watch, url string, at time.Time) {
	q := &message.Query{Request: &message.Request{}, Key: store.Key{Group: url}, Began: at.UnixMilli()}
	w.Observe(&Request{Query: q, Response: &message.Response{}, Outcome: &message.Outcome{}, Bytes: 10})
}

func TestTopFindsTheHeavyAmongManyAndForgets(t *testing.T) {
	w, random, began := new(Watch), rand.New(rand.NewPCG(1, 1)), time.Unix(1e9, 0)
	const requests = 500_000 // in ten seconds, so most are not sampled
	for i := range requests {
		url := fmt.Sprint("/rare/", i)
		if draw := random.IntN(100); draw < 20 {
			url = "/hot"
		} else if draw < 25 {
			url = "/warm"
		}
		ask(w, url, began.Add(time.Duration(i)*20*time.Microsecond))
	}
	got := w.Top.Read(began.Add(period), 3).Requests
	for i, want := range []Ranked{{URL: "/hot", Count: requests / 5}, {URL: "/warm", Count: requests / 20}} {
		if got[i].URL != want.URL || got[i].Count < want.Count*3/4 || got[i].Count > want.Count*5/4 || got[2].Count > requests/1000 {
			t.Fatalf("got %v, want about %v", got, want)
		}
	}
	later := began.Add(2 * period)
	ask(w, "/later", later)
	if got := fmt.Sprint(w.Top.Read(later, 3).Bytes); got != "[{ /later 10}]" {
		t.Error(got)
	}
}
