// Package dashboard holds the admin port's web page. The page itself has no
// data: its scripts ask the management API, with the token if one is needed.
package dashboard

import (
	"embed"
	"net/http"
	"path"
	"strings"
)

//go:embed assets
var files embed.FS

// Trusted types with no policy make the browser refuse any text that a script would hand over as markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// The system's own table of types may be missing or wrong, and browsers are strict about modules.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml",
}

// File is one of the page's files.
type File struct{ name string }

// Find returns the file that a URL path names.
func Find(urlPath string) (File, bool) {
	if urlPath == "/" {
		return File{"assets/index.html"}, true
	}
	if !strings.HasPrefix(urlPath, "/assets/") || contentTypes[path.Ext(urlPath)] == "" {
		return File{}, false
	}
	f, err := files.Open(urlPath[1:])
	if err != nil {
		return File{}, false
	}
	f.Close()
	return File{urlPath[1:]}, true
}

// Write sends the file as a response.
func (f File) Write(w http.ResponseWriter) {
	content, _ := files.ReadFile(f.name) // Find has opened it
	w.Header().Set("Content-Type", contentTypes[path.Ext(f.name)])
	w.Header().Set("Content-Security-Policy", policy)
	w.Header().Set("Referrer-Policy", "same-origin")
	_, _ = w.Write(content) // a browser that has left needs no page
}
