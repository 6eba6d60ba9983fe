package main

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	cryptorand "crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"
)

var client = &http.Client{
	Timeout: time.Minute,
	// The certificate is this run's own, on loopback.
	Transport: &http.Transport{DisableCompression: true, ForceAttemptHTTP2: true, TLSClientConfig: &tls.Config{InsecureSkipVerify: true}},
}

func (b *bench) get(url, host string) (string, error) {
	request, err := http.NewRequestWithContext(b.ctx, http.MethodGet, url, nil)
	if err != nil {
		return "", err
	}
	request.Host = host
	response, err := client.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s answers %d", url, response.StatusCode)
	}
	return string(body), err
}

func (b *bench) checkBody(addr string, w *workload, object int) error {
	get := b.get
	if w.compressed {
		get = b.getCompressed
	}
	body, err := get(w.url(addr, object), host)
	if err == nil && body != w.body(object) {
		err = fmt.Errorf("%s has the wrong body", w.path(object))
	}
	return err
}

// sampleBodies compares ten whole bodies a second while the load runs, until the returned function is called.
func (b *bench) sampleBodies(s *server, w *workload, l load) (finish func() error) {
	stop, result := make(chan struct{}), make(chan error, 1)
	go func() {
		for {
			select {
			case <-stop:
				result <- nil
				return
			case <-time.After(100 * time.Millisecond):
			}
			if err := b.checkBody(s.addr, w, l.first+rand.IntN(l.count)); err != nil {
				result <- err
				return
			}
		}
	}()
	return func() error { close(stop); return <-result }
}

func (b *bench) originRequests() (int, error) {
	status, err := b.get("http://"+b.origin.addr+"/status", "")
	if err != nil {
		return 0, err
	}
	var accepted, handled, requests int
	_, counts, _ := strings.Cut(status, "requests")
	_, err = fmt.Sscan(counts, &accepted, &handled, &requests)
	return requests, err
}

// checkSources makes sure, by the origin's own count, that hits were hits and that misses were stored.
func (b *bench) checkSources(s *server, w *workload, l load, requests, before int) error {
	if w.objects == 0 {
		time.Sleep(time.Second) // requests that wrk left behind would be counted against the samples
	}
	after, err := b.originRequests()
	if w.relayed && err == nil {
		if after-before < requests {
			return fmt.Errorf("only %d of %d requests reached the origin", after-before, requests)
		}
		return nil
	}
	if fetched := after - before - 1; err != nil || w.objects > 0 {
		if fetched > requests/1000 {
			return fmt.Errorf("%d of %d requests reached the origin", fetched, requests)
		}
		return err
	} else if fetched < requests*99/100 {
		return fmt.Errorf("only %d of %d requests were misses", fetched, requests)
	}
	const samples = 200
	for range samples {
		if err := b.checkBody(s.addr, w, l.first+1+rand.IntN(requests-100)); err != nil {
			return err
		}
	}
	again, err := b.originRequests()
	if unstored := again - after - 1; unstored > samples/20 {
		fmt.Fprintf(os.Stderr, "%s did not store %d of %d sampled misses\n", s.name, unstored, samples)
		if s.name == ours {
			return errors.New("misses were not stored")
		}
	}
	return err
}

// checkLog makes sure that a server has logged most of its requests. Some may still be in its buffer.
func (s *server) checkLog(requests int) error {
	text, err := os.ReadFile(s.accessLog())
	if lines := bytes.Count(text, []byte("Chrome/")); err == nil && lines < requests*3/4 {
		return fmt.Errorf("%d of %d requests were logged", lines, requests)
	}
	return err
}

func (b *bench) takeProfile(s *server, path string) (finish func() error) {
	if path == "" {
		return func() error { return nil }
	}
	result := make(chan error, 1)
	go func() {
		profile, err := b.get("http://"+s.admin+"/debug/pprof/profile?seconds="+seconds(min(b.duration, 3*time.Second)), "")
		allocations, missing := b.get("http://"+s.admin+"/debug/pprof/allocs", "")
		result <- errors.Join(err, missing, os.MkdirAll(filepath.Dir(path), 0o755),
			os.WriteFile(path+".prof", []byte(profile), 0o644), os.WriteFile(path+".allocs", []byte(allocations), 0o644))
	}()
	return func() error { return <-result }
}

func (b *bench) writeCertificate() error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), cryptorand.Reader)
	if err != nil {
		return err
	}
	template := &x509.Certificate{DNSNames: []string{host}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour)}
	template.Subject.CommonName = host
	cert, badCert := x509.CreateCertificate(cryptorand.Reader, template, template, key.Public(), key)
	private, badKey := x509.MarshalPKCS8PrivateKey(key)
	b.cert, b.key = filepath.Join(b.dir, "cert.pem"), filepath.Join(b.dir, "key.pem")
	return errors.Join(badCert, badKey,
		os.WriteFile(b.cert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), 0o600),
		os.WriteFile(b.key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600))
}
