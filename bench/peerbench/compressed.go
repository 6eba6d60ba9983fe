package main

import (
	"compress/gzip"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
)

const pageSize = 100_000

// page is markup around words of uneven frequency, so that it compresses about as a real one does.
var page = sync.OnceValue(func() string {
	random := rand.New(rand.NewPCG(1, 1))
	words := make([]string, 3000)
	for i := range words {
		for range 2 + random.IntN(8) {
			words[i] += string(rune('a' + random.IntN(26)))
		}
	}
	rank := rand.NewZipf(random, 1.1, 2, uint64(len(words)-1))
	var text strings.Builder
	for text.Len() < pageSize {
		fmt.Fprintf(&text, `<li class="story"><a class="story-link" href="/news/2026/%s">`, words[rank.Uint64()])
		for range 12 {
			text.WriteString(words[rank.Uint64()] + " ")
		}
		text.WriteString("</a></li>\n")
	}
	return text.String()[:pageSize]
})

// fitsBytes reports whether responses of that mean size can have been the row's.
func (w *workload) fitsBytes(mean int) bool {
	if w.compressed {
		return w.size/10 < mean && mean < w.size/2
	}
	return mean >= w.size
}

// getCompressed asks for gzip, and gives the plain body. That responses under load are compressed shows in their size.
func (b *bench) getCompressed(url, host string) (string, error) {
	request, err := http.NewRequestWithContext(b.ctx, http.MethodGet, url, nil)
	if err != nil {
		return "", err
	}
	request.Host = host
	request.Header.Set("Accept-Encoding", "gzip")
	response, err := client.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	var plain io.Reader = response.Body
	if response.Header.Get("Content-Encoding") == "gzip" {
		plain, err = gzip.NewReader(plain)
	}
	if err != nil {
		return "", err
	}
	body, err := io.ReadAll(plain)
	return string(body), err
}
