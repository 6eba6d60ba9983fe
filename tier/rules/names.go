package rules

import (
	"slices"

	"tiercache/tier/header"
)

// withPlainNames gives a request as an origin sees it that reads X_Foo as X-Foo, if that differs.
func withPlainNames(r *Request) (*Request, bool) {
	if !slices.ContainsFunc(r.Header, header.Field.OddlySpelled) {
		return nil, false
	}
	respelled := *r
	respelled.Header = r.Header.Clone()
	for _, f := range r.Header {
		if f.OddlySpelled() {
			respelled.Header.Add(f.PlainName(), f.Value)
		}
	}
	return &respelled, true
}

// nameSpellings gives the request, and then withPlainNames of it or nil.
func nameSpellings(r *Request) [2]*Request {
	respelled, _ := withPlainNames(r)
	return [2]*Request{r, respelled}
}
