package main

import (
	"bufio"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const visitors = 16

// runHandshakes has each visitor connect anew for every request, resuming its session. wrk would not say whether it did.
func (l load) runHandshakes(s *server, w *workload) (outcome, error) {
	request := "GET " + w.path(0) + " HTTP/1.1\r\nHost: " + host + "\r\nConnection: close\r\n" + strings.Join(browserFields, "\r\n") + "\r\n\r\n"
	var requests, resumed atomic.Int64
	var running sync.WaitGroup
	failures, began := make([]error, visitors), time.Now()
	for i := range failures {
		running.Go(func() {
			// The certificate is this run's own, on loopback. Not every peer has a post-quantum key exchange.
			config := &tls.Config{
				ServerName: host, InsecureSkipVerify: true, CurvePreferences: []tls.CurveID{tls.X25519}, ClientSessionCache: tls.NewLRUClientSessionCache(1),
			}
			for failures[i] == nil && time.Since(began) < l.duration {
				var again bool
				again, failures[i] = visit(s.addr, config, request, w.size)
				requests.Add(1)
				if again {
					resumed.Add(1)
				}
			}
		})
	}
	running.Wait()
	if resumed.Load()+visitors < requests.Load() {
		failures = append(failures, fmt.Errorf("only %d of %d sessions were resumed", resumed.Load(), requests.Load()))
	}
	return outcome{requests: int(requests.Load()), took: time.Since(began)}, errors.Join(failures...)
}

func visit(addr string, config *tls.Config, request string, size int) (resumed bool, err error) {
	c, err := tls.DialWithDialer(&net.Dialer{Timeout: time.Minute}, "tcp", addr, config)
	if err != nil {
		return false, err
	}
	defer c.Close()
	_ = c.SetDeadline(time.Now().Add(time.Minute))
	_, _ = io.WriteString(c, request) // a failure shows in the read
	response, err := http.ReadResponse(bufio.NewReader(c), nil)
	if err != nil {
		return false, err
	}
	defer response.Body.Close()
	n, err := io.Copy(io.Discard, response.Body)
	if err == nil && (response.StatusCode != http.StatusOK || n != int64(size)) {
		err = fmt.Errorf("got %d, with %d bytes", response.StatusCode, n)
	}
	return c.ConnectionState().DidResume, err
}
