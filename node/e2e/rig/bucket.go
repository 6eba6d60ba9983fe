package rig

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
)

// The account that RequireSignature knows, and the origin.s3 setting for it.
const (
	BucketRegion    = "eu-test-1"
	BucketAccessKey = "ACCESSKEYOFSCENARIOS"
	BucketSecretKey = "secret/of+the/scenarios"
	BucketSettings  = "{region: " + BucketRegion + ", access_key: " + BucketAccessKey + ", secret_key: " + BucketSecretKey + "}"
)

var authorization = regexp.MustCompile(`^AWS4-HMAC-SHA256 Credential=` + BucketAccessKey + `/(\d{8}/` + BucketRegion + `/s3/aws4_request), ?SignedHeaders=([^,]+), ?Signature=(\w+)$`)

// RequireSignature lets through what has a Signature Version 4 that S3 would accept. It shares no code with
// the signer, and like S3 it starts from the decoded key, where a plus is a space.
func RequireSignature(next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if signedRightly(r) {
			next.ServeHTTP(w, r)
			return
		}
		w.Header().Set("X-Amz-Request-Id", "1")
		w.WriteHeader(http.StatusForbidden)
		_, _ = fmt.Fprintf(w, "<Error><Code>SignatureDoesNotMatch</Code><AWSAccessKeyId>%s</AWSAccessKeyId></Error>", BucketAccessKey)
	}
}

func signedRightly(r *http.Request) bool {
	parts := authorization.FindStringSubmatch(r.Header.Get("Authorization"))
	if parts == nil || strings.Contains(r.RequestURI, "+") {
		return false
	}
	scope, names := parts[1], strings.Split(parts[2], ";")
	for name := range r.Header {
		if lower := strings.ToLower(name); strings.HasPrefix(lower, "x-amz-") && !slices.Contains(names, lower) {
			return false
		}
	}
	lines := []string{r.Method, canonicalPath(r.URL.Path), r.URL.RawQuery}
	for _, name := range names {
		value := r.Header.Get(name)
		if name == "host" {
			value = r.Host
		}
		lines = append(lines, name+":"+value)
	}
	lines = append(lines, "", parts[2], r.Header.Get("X-Amz-Content-Sha256"))
	signed := fmt.Sprintf("AWS4-HMAC-SHA256\n%s\n%s\n%x", r.Header.Get("X-Amz-Date"), scope, sha256.Sum256([]byte(strings.Join(lines, "\n"))))
	sum := []byte("AWS4" + BucketSecretKey)
	for _, text := range append(strings.Split(scope, "/"), signed) {
		mac := hmac.New(sha256.New, sum)
		mac.Write([]byte(text))
		sum = mac.Sum(nil)
	}
	return slices.Contains(names, "host") && fmt.Sprintf("%x", sum) == parts[3]
}

func canonicalPath(path string) string {
	const plain = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-._~/"
	var escaped []byte
	for _, c := range []byte(path) {
		if strings.IndexByte(plain, c) >= 0 {
			escaped = append(escaped, c)
		} else {
			escaped = fmt.Appendf(escaped, "%%%02X", c)
		}
	}
	return string(escaped)
}
