package demo

import (
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"time"
)

const (
	trafficFiles = 300
	meanRate     = 12.0 // requests a second
	swellPeriod  = 50 * time.Second
)

// SendTraffic asks the children for a mix of popular, rare and private URLs until ctx ends.
// It leaves /hello alone, for the user to try.
func (c *Cluster) SendTraffic(ctx context.Context) {
	transport := new(http.Transport)
	defer transport.CloseIdleConnections()
	client := &http.Client{Transport: transport, Timeout: 5 * time.Second}
	random := rand.New(rand.NewPCG(1, 1))
	popularity := rand.NewZipf(random, 1.5, 2, trafficFiles-1)
	children := c.Nodes[2:]
	for started := time.Now(); ; {
		rate := meanRate * (1 + 0.4*math.Sin(2*math.Pi*float64(time.Since(started))/float64(swellPeriod)))
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Duration(float64(time.Second) / rate)):
		}
		path := fmt.Sprintf("/files/%d", popularity.Uint64())
		if random.IntN(50) == 0 {
			path = "/account"
		}
		visit(ctx, client, "http://"+children[random.IntN(len(children))].Service+path)
	}
}

// visit ignores failures: they show on the dashboard, which is what the traffic is for.
func visit(ctx context.Context, client *http.Client, url string) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return
	}
	req.Host = Vhost
	if resp, err := client.Do(req); err == nil {
		_, _ = io.Copy(io.Discard, resp.Body)
		resp.Body.Close()
	}
}
