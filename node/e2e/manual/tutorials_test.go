package manual

import (
	"net/http"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

// application is what the pages take the reader's to be.
func application(w http.ResponseWriter, r *http.Request) {
	switch extension := path.Ext(r.URL.Path); {
	case extension != "":
		w.Header().Set("ETag", `"1"`)
		w.Header().Set("Content-Type", map[string]string{".png": "image/png", ".mp4": "video/mp4"}[extension])
	case strings.HasPrefix(r.URL.Path, "/products/"):
		w.Header().Set("Cache-Control", "s-maxage=300")
		w.Header().Set("Surrogate-Key", "product-"+path.Base(r.URL.Path))
	}
	http.ServeContent(w, r, "a.html", time.Time{}, strings.NewReader(strings.Repeat("content ", 50)))
}

func TestGettingStartedWorksWordForWord(t *testing.T) {
	t.Parallel()
	term := newTerminal(t, "127.0.0.1:3000", rig.StartOrigin(t, application).Addr)
	blocks := blocksOf(read(t, "docs/getting-started.md"))
	if len(blocks) == 0 {
		t.Fatal("the page has no commands")
	}
	for _, b := range blocks {
		term.follow(b.text)
	}
}

func TestTheRecipesWork(t *testing.T) {
	t.Parallel()
	const serve = `$ tiercache serve -c tiercache.yaml --listen 127.0.0.1:8080 >node.log &
$ until curl -fs http://127.0.0.1:10040/readyz; do sleep 0.05; done
`
	recipes := strings.Split(read(t, "docs/recipes.md"), "\n## ")[1:]
	if len(recipes) == 0 {
		t.Fatal("the page has no recipes")
	}
	for _, recipe := range recipes {
		name, _, _ := strings.Cut(recipe, "\n")
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			bucket := rig.StartOrigin(t, rig.RequireSignature(http.HandlerFunc(application)))
			term := newTerminal(t, "192.0.2.10:8080", rig.StartOrigin(t, application).Addr,
				"https://my-bucket.s3.eu-west-1.amazonaws.com", bucket.Addr, "eu-west-1", rig.BucketRegion)
			for _, b := range blocksOf(recipe) {
				if b.language != "yaml" {
					term.follow(b.text)
					continue
				}
				text := term.addresses.Replace(b.text)
				expectOnlyLoopback(t, text)
				must(t, os.WriteFile(filepath.Join(term.dir, "tiercache.yaml"), []byte(text), 0o600))
				term.follow(serve)
			}
		})
	}
}

func expectOnlyLoopback(t *testing.T, configuration string) {
	t.Helper()
	if strings.Count(configuration, "addresses:") != strings.Count(configuration, "addresses: [127.") {
		t.Fatalf("an origin has no stand-in:\n%s", configuration)
	}
}
