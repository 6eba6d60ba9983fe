package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go/http3"
)

const streamsEach = 4

// runHTTP3 makes the load that h2load makes for HTTP/2. Debian's has no QUIC.
func (l load) runHTTP3(b *bench, s *server, w *workload) (outcome, error) {
	request, err := http.NewRequestWithContext(b.ctx, http.MethodGet, w.url(s.addr, 0), nil)
	if err != nil {
		return outcome{}, err
	}
	request.Host = host
	for _, field := range browserFields {
		name, value, _ := strings.Cut(field, ": ")
		request.Header.Set(name, value)
	}
	count, _ := strconv.Atoi(connections)
	var requests atomic.Int64
	var running sync.WaitGroup
	failures, began, want := make([]error, count*streamsEach), time.Now(), w.body(0)
	for c := range count {
		// The certificate is this run's own, on loopback.
		transport := &http3.Transport{TLSClientConfig: &tls.Config{ServerName: host, InsecureSkipVerify: true}}
		defer transport.Close()
		for i := c * streamsEach; i < (c+1)*streamsEach; i++ {
			running.Go(func() {
				for failures[i] == nil && time.Since(began) < l.duration {
					failures[i] = fetchHTTP3(transport, request, want)
					requests.Add(1)
				}
			})
		}
	}
	running.Wait()
	return outcome{requests: int(requests.Load()), took: time.Since(began)}, errors.Join(failures...)
}

func fetchHTTP3(transport *http3.Transport, request *http.Request, want string) error {
	response, err := transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && (response.StatusCode != http.StatusOK || string(body) != want) {
		err = fmt.Errorf("got %d, with %d bytes", response.StatusCode, len(body))
	}
	return err
}
