package origin

import (
	"bytes"
	"context"
	"encoding/xml"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"tiercache/tier/header"
	"tiercache/tier/rules"
	"tiercache/tier/upstream"
)

// S3Options make the origin a private bucket.
type S3Options struct {
	Region        string `mapstructure:"region"`
	AccessKey     string `mapstructure:"access_key" setting:"secret"`
	SecretKey     string `mapstructure:"secret_key" setting:"secret"`
	SecretKeyFile string `mapstructure:"secret_key_file" setting:"path"`

	// Signer is what those come to, with the file and the environment.
	Signer S3Signer `mapstructure:"-"`
}

// S3Signer is who signs, and for where.
type S3Signer struct{ Region, AccessKey, SecretKey, SessionToken string }

// Enabled reports whether any of the settings is given.
func (o *S3Options) Enabled() bool {
	return o.Region != "" || o.AccessKey != "" || o.SecretKey != "" || o.SecretKeyFile != ""
}

// emptyPayload is the SHA-256 of no bytes.
const emptyPayload = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"

// bucket stands between clients and S3: the node's signature must open objects to them, and nothing else. nil is no bucket.
type bucket struct {
	S3Signer
	signer *v4.Signer
}

func newBucket(o *S3Options) *bucket {
	if !o.Enabled() {
		return nil
	}
	// S3 alone takes the path as it is sent, and not escaped once more.
	return &bucket{o.Signer, v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true })}
}

func objectPath(target string) string {
	path, _, _ := strings.Cut(target, "?")
	return rules.Unescape(path)
}

// namesObject is false for a listing, and for a path that some server would resolve to another.
func namesObject(target string) bool {
	path := objectPath(target)
	return strings.HasPrefix(path, "/") && !strings.HasSuffix(path, "/") && !strings.HasPrefix(path, "//") &&
		!slices.ContainsFunc(strings.FieldsFunc(path, func(c rune) bool { return c == '/' || c == '\\' }), func(segment string) bool { return segment == "." || segment == ".." })
}

// refuse answers for the bucket what it must not be asked, and gives nil for the rest. A CORS preflight needs no signature.
func (b *bucket) refuse(req *upstream.Request) *upstream.Response {
	switch {
	case b == nil:
		return nil
	case req.Method != http.MethodGet && req.Method != http.MethodHead && req.Method != http.MethodOptions:
		return plainResponse(http.StatusMethodNotAllowed, header.List{{Name: "Allow", Value: "GET, HEAD, OPTIONS"}})
	case !namesObject(req.Target):
		return plainResponse(http.StatusNotFound, nil)
	}
	return nil
}

// isForBucket holds for the fields by which a client could steer S3, or speak in our name.
func isForBucket(f header.Field) bool {
	plain := header.Field{Name: f.PlainName()}
	return plain.HasPrefix("X-Amz-") || plain.HasPrefix("X-Goog-") || plain.IsAny(header.MethodOverrides) || plain.IsAny([]string{"Authorization", "Cookie", "Date"})
}

// prepare is the last change to a request, whose target has the address's prefix. It drops the query, which could name a sub-resource.
func (b *bucket) prepare(req *upstream.Request, sign bool, now time.Time) error {
	if b == nil {
		return nil
	}
	req.Target, req.Header = escapeKey(objectPath(req.Target)), slices.DeleteFunc(req.Header.Clone(), isForBucket)
	req.Body, req.BodyLength, req.Content, req.Upgrade = nil, 0, nil, ""
	if !sign || req.Method == http.MethodOptions || b.SecretKey == "" {
		return nil
	}
	signed := &http.Request{
		Method: req.Method, Host: req.Host, URL: &url.URL{Host: req.Host, Opaque: "//" + req.Host + req.Target},
		Header: http.Header{"X-Amz-Content-Sha256": {emptyPayload}},
	}
	credentials := aws.Credentials{AccessKeyID: b.AccessKey, SecretAccessKey: b.SecretKey, SessionToken: b.SessionToken}
	if err := b.signer.SignHTTP(context.Background(), credentials, signed, emptyPayload, "s3", b.Region, now); err != nil {
		return err
	}
	req.Host = signed.Host
	for name := range signed.Header {
		req.Header.Add(name, signed.Header.Get(name))
	}
	return nil
}

// escapeKey leaves only the unreserved characters and slashes, as S3 does when it checks a signature.
func escapeKey(path string) string {
	return strings.NewReplacer("+", "%20", "%2F", "/").Replace(url.QueryEscape(path))
}

// conceal keeps the bucket's own fields and error bodies from clients. The bodies can show the signed request.
func (o *Origin) conceal(req *upstream.Request, resp *upstream.Response) *upstream.Response {
	if o.bucket == nil {
		return resp
	}
	resp.Header = slices.DeleteFunc(resp.Header, func(f header.Field) bool {
		return f.HasPrefix("X-Amz-") || f.HasPrefix("X-Goog-") || f.HasPrefix("X-Minio-")
	})
	status := resp.Status
	switch {
	case isListing(req, resp):
		resp.Body.Close()
		status = http.StatusNotFound
	case status < 300 || status == http.StatusNotModified:
		return resp
	default:
		status = o.statusOfError(resp, req.Method)
	}
	kept := slices.DeleteFunc(resp.Header, func(f header.Field) bool {
		return !f.IsAny([]string{"Date", "Content-Range", "Retry-After", "Vary"}) && !f.HasPrefix("Access-Control-")
	})
	replaced := plainResponse(status, kept)
	replaced.Source = resp.Source
	return replaced
}

// isListing finds the answer to /NAME at an address where a path begins with the bucket's name. An object has validators.
func isListing(req *upstream.Request, resp *upstream.Response) bool {
	return resp.Status/100 == 2 && req.Method != http.MethodOptions && strings.Count(objectPath(req.Target), "/") == 1 &&
		!resp.Header.Has("ETag") && !resp.Header.Has("Last-Modified") && strings.Contains(resp.Header.Get("Content-Type"), "xml")
}

// statusOfError tells an object that is not there from settings that are wrong. Taken for a 404, those would displace good entries.
func (o *Origin) statusOfError(resp *upstream.Response, method string) int {
	defer resp.Body.Close()
	const mostRead = 16 << 10
	var described struct{ Code string }
	text, _ := io.ReadAll(io.LimitReader(resp.Body, mostRead))
	_ = xml.NewDecoder(bytes.NewReader(text)).Decode(&described) // without a code, the status decides
	switch code := described.Code; {
	case resp.Status == http.StatusForbidden && method == http.MethodOptions:
		return resp.Status
	case resp.Status == http.StatusForbidden && (code == "" || code == "AccessDenied"): // without the right to list, that is "no such key"
		return http.StatusNotFound
	case resp.Status == http.StatusForbidden, resp.Status < 400, slices.Contains(settingsErrors, code):
		o.logs.sampled.Error().Int("status", resp.Status).Str("code", code[:min(len(code), 64)]).Msg("the bucket refuses our requests; check origin.s3, the address and the clock")
		return http.StatusBadGateway
	}
	return resp.Status
}

var settingsErrors = []string{"AuthorizationHeaderMalformed", "ExpiredToken", "InvalidToken", "NoSuchBucket", "InvalidRegion"}

func plainResponse(status int, fields header.List) *upstream.Response {
	text := http.StatusText(status) + "\n"
	fields.Add("Content-Type", "text/plain; charset=utf-8")
	return &upstream.Response{Status: status, Header: fields, Length: int64(len(text)), Body: io.NopCloser(strings.NewReader(text)), Arrived: true, Begun: true}
}
