package warm

import (
	"bufio"
	"compress/gzip"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"tiercache/tier/text"
)

const (
	maxDocument = 64 << 20 // the sitemap protocol allows 50 MiB
	maxURLs     = 1_000_000
	maxListed   = 256 << 20 // bytes of URLs, over all documents
	maxSitemaps = 50_000
	maxDepth    = 3 // of sitemap indexes
)

// List collects URLs from lists and sitemaps, each once and in order.
type List struct {
	Node *Node // fetches the documents that are named by URL
	URLs []URL

	size     int
	listed   map[URL]bool
	sitemaps map[URL]bool
}

// Read adds the URLs of a document: one a line, a sitemap or a sitemap index, gzipped or not.
func (l *List) Read(ctx context.Context, name string, r io.Reader) error {
	return l.read(ctx, name, r, 0)
}

// Fetch adds the URLs of the document at a URL.
func (l *List) Fetch(ctx context.Context, u URL) error { return l.fetch(ctx, u, 0) }

func (l *List) fetch(ctx context.Context, u URL, depth int) error {
	switch {
	case l.sitemaps[u]:
		return nil
	case depth > maxDepth:
		return fmt.Errorf("%s: sitemap indexes are nested more than %d deep", u, maxDepth)
	case len(l.sitemaps) == maxSitemaps:
		return fmt.Errorf("%s: more than %d sitemaps", u, maxSitemaps)
	case l.sitemaps == nil:
		l.sitemaps = map[URL]bool{}
	}
	l.sitemaps[u] = true
	resp, err := l.Node.get(ctx, u, http.Header{"Accept-Encoding": {"gzip"}})
	if err != nil {
		return fmt.Errorf("%s: %w", u, err)
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s", u, describeStatus(resp))
	}
	return l.read(ctx, u.String(), resp.Body, depth)
}

func (l *List) read(ctx context.Context, name string, r io.Reader, depth int) error {
	found, err := parse(r)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	if l.listed == nil {
		l.listed = map[URL]bool{}
	}
	for _, u := range found.pages {
		if l.listed[u] {
			continue
		}
		l.size += len(u.Host) + len(u.Target)
		if len(l.URLs) == maxURLs || l.size > maxListed {
			return fmt.Errorf("%s: %w", name, errTooMany)
		}
		l.listed[u], l.URLs = true, append(l.URLs, u)
	}
	for _, u := range found.sitemaps {
		if err := l.fetch(ctx, u, depth+1); err != nil {
			return err
		}
	}
	return nil
}

var errTooMany = fmt.Errorf("more than %d URLs or %d MiB of them; split the list", maxURLs, maxListed>>20)

// document is what one file names.
type document struct{ pages, sitemaps []URL }

func parse(r io.Reader) (document, error) {
	data, err := unpack(r, maxDocument)
	if err != nil {
		return document{}, err
	}
	content, err := text.DecodeDeclared(data)
	if err != nil {
		return document{}, err
	}
	if strings.HasPrefix(text.Trim(content), "<") {
		return parseSitemap(content)
	}
	return parseLines(content)
}

// unpack removes gzip, which a .gz file sent with Content-Encoding has twice.
func unpack(r io.Reader, limit int) ([]byte, error) {
	for range 2 {
		buffered := bufio.NewReader(r)
		start, err := buffered.Peek(2)
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		r = buffered
		if string(start) == "\x1f\x8b" {
			r, err = gzip.NewReader(buffered)
			if err != nil {
				return nil, err
			}
		}
	}
	data, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if len(data) > limit {
		return nil, fmt.Errorf("over %d MiB; split the list", limit>>20)
	}
	return data, err
}

func parseLines(content string) (found document, err error) {
	for number, line := range text.Numbered(content) {
		written, err := text.URL(line)
		if err != nil {
			return document{}, fmt.Errorf("line %d: %w", number, err)
		}
		if written == "" {
			continue
		}
		found.pages, err = appendURL(found.pages, written, number)
		if err != nil {
			return document{}, err
		}
	}
	return found, nil
}

func appendURL(urls []URL, text string, line int) ([]URL, error) {
	u, err := ParseURL(text)
	if len(urls) == maxURLs {
		err = errTooMany
	}
	if err != nil {
		return nil, fmt.Errorf("line %d: %w", line, err)
	}
	return append(urls, u), nil
}

// parseSitemap takes only an entry's own loc, not those of its images or videos.
func parseSitemap(content string) (found document, err error) {
	decoder := text.XML(content)
	root := ""
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return found, nil
		} else if err != nil {
			return document{}, err
		}
		element, opens := token.(xml.StartElement)
		if !opens {
			continue
		}
		urls := &found.pages
		switch name := element.Name.Local; {
		case root == "" && (name == "urlset" || name == "sitemapindex"):
			root = name
			continue
		case root == "":
			return document{}, fmt.Errorf("expected a sitemap, which begins with <urlset> or <sitemapindex>, got <%.40s>", name)
		case name == "sitemap":
			urls = &found.sitemaps
		case name != "url":
			if err := decoder.Skip(); err != nil {
				return document{}, err
			}
			continue
		}
		line, _ := decoder.InputPos()
		var entry struct {
			Loc string `xml:"loc"`
		}
		if err := decoder.DecodeElement(&entry, &element); err != nil {
			return document{}, err
		}
		*urls, err = appendURL(*urls, strings.TrimPrefix(text.Trim(entry.Loc), "//"), line)
		if err != nil {
			return document{}, err
		}
	}
}
