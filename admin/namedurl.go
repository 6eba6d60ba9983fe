package admin

import (
	"errors"
	"net/http"
	"net/url"
	"slices"

	"tiercache/tier/purge"
)

// firstCached looks up each reading of the call's URL, and gives the first that is stored, else the first.
func firstCached[T any](r *http.Request, lookUp func(url string) (found T, cached bool, err error)) (T, error) {
	urls, err := namedURLs(r)
	if err != nil {
		var none T
		return none, err
	}
	first, cached, err := lookUp(urls[0])
	for i := 1; i < len(urls) && !cached; i++ {
		if other, cached, _ := lookUp(urls[i]); cached {
			return other, nil
		}
	}
	return first, err
}

// namedURLs reads url= as an invalidation does, so that a look shows what the same value would purge.
func namedURLs(r *http.Request) ([]string, error) {
	call, err := readCall(r, purge.Purge)
	switch {
	case err != nil:
		return nil, err
	case len(call.Targets) > 0 && call.Targets[0] != "":
		return call.Targets[:1], nil
	case len(call.Raw) == 0:
		return nil, errors.New("url= is missing")
	}
	urls := []string{call.Raw[0]}
	for _, decode := range [...]func(string) (string, error){url.PathUnescape, url.QueryUnescape} {
		if decoded, err := decode(call.Raw[0]); err == nil && !slices.Contains(urls, decoded) {
			urls = append(urls, decoded)
		}
	}
	return urls, nil
}
