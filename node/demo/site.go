package demo

import (
	"bytes"
	"fmt"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"
)

// site is the sample origin. Its responses show which fetch they came from.
func site() http.Handler {
	var fetches atomic.Int64
	started := time.Now()
	mux := http.NewServeMux()
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		w.Header().Set("Cache-Control", "max-age=600")
		w.Header().Set("Surrogate-Key", "pages")
		fmt.Fprintf(w, "Hello from the origin. This is its response number %d, made at %s.\n", fetches.Add(1), time.Now().Format(time.TimeOnly))
	})
	mux.HandleFunc("/account", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "private")
		fmt.Fprintf(w, "A private page, which no tier stores. Response number %d.\n", fetches.Add(1))
	})
	mux.HandleFunc("/files/{number}", func(w http.ResponseWriter, r *http.Request) {
		number, err := strconv.ParseUint(r.PathValue("number"), 10, 16)
		if err != nil {
			http.NotFound(w, r)
			return
		}
		w.Header().Set("Cache-Control", "max-age=60")
		w.Header().Set("Surrogate-Key", "files")
		http.ServeContent(w, r, "", started, bytes.NewReader(bytes.Repeat([]byte("tiercache demo.\n"), int(64<<(number%8)))))
	})
	return mux
}
