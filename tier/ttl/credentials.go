package ttl

import (
	"slices"
	"strings"
)

// Credentials are what a request carries that may make the response its own.
type Credentials struct {
	Authorization bool
	Field         bool // one of ttl.credential_headers
	Cookie        bool // one that is not in ttl.ignore_cookies
}

// Any reports whether there are credentials of any kind.
func (c Credentials) Any() bool { return c != Credentials{} }

// InField reports whether there are any outside cookies. Those are given to one party on purpose, and may sign the request.
func (c Credentials) InField() bool { return c.Authorization || c.Field }

// Reason is why a response to such a request is not stored.
func (c Credentials) Reason() Reason {
	switch {
	case c.Authorization:
		return Authorization
	case c.Field:
		return CredentialHeader
	case c.Cookie:
		return Cookie
	}
	return Storable
}

// Guessed reports whether the lifetime is the cache's own idea, and not the origin's or the operator's for this URL.
func (f *Freshness) Guessed() bool { return f.By == ByStatus || f.By == ByNoCache }

var defaultCredentialHeaders = []string{
	"X-API-Key", "API-Key", "ApiKey", "X-ApiKey", "X-API-Token", "API-Token", "X-Auth-Token", "Auth-Token", "X-Auth-Key",
	"X-Authorization", "X-Access-Token", "Access-Token", "X-Token", "Token", "X-Session-Token", "X-Session-ID", "Private-Token",
	"Job-Token", "X-Goog-API-Key", "X-Amz-Security-Token", "X-Vault-Token", "X-Shopify-Access-Token", "X-Functions-Key",
	"Ocp-Apim-Subscription-Key", "Cf-Access-Jwt-Assertion",
}

// defaultIgnoredCookies are set and read by scripts in the browser: analytics, advertising and consent.
var defaultIgnoredCookies = []string{
	"_ga", "_ga_*", "_gid", "_gat", "_gat_*", "_gac_*", "_gcl_*", "_dc_gtm_*", "__utm*", "__gads", "__gpi", "__eoi",
	"_fbp", "_fbc", "_hj*", "_pk_*", "_clck", "_clsk", "_uetsid", "_uetvid", "_ttp", "_pin_unauth", "_ym_*",
	"__hstc", "__hssc", "__hssrc", "hubspotutk", "ajs_anonymous_id", "mp_*_mixpanel", "AMCV_*", "AMCVS_*", "sbjs_*",
	"__cf_bm", "_cfuvid", "OptanonConsent", "OptanonAlertBoxClosed", "CookieConsent", "cookieconsent_status",
	"cookieyes-consent", "cookielawinfo-*", "euconsent-v2", "didomi_token",
}

var staticApplications = []string{
	"javascript", "x-javascript", "ecmascript", "wasm", "octet-stream", "ogg", "mp4",
	"font-woff", "font-woff2", "font-sfnt", "x-font-woff", "x-font-ttf", "x-font-otf", "x-font-opentype", "vnd.ms-fontobject",
	"zip", "x-zip-compressed", "gzip", "x-gzip", "x-tar", "x-gtar", "x-bzip2", "x-xz", "zstd", "x-7z-compressed", "vnd.rar", "x-rar-compressed",
	"java-archive", "vnd.android.package-archive", "vnd.debian.binary-package", "x-debian-package", "x-rpm", "x-redhat-package-manager",
	"x-iso9660-image", "x-apple-diskimage", "x-msdownload",
}

// IsStatic reports whether a Content-Type is of files that are the same for everyone: images,
// audio, video, fonts, CSS, JavaScript, wasm, archives and plain binaries.
func IsStatic(contentType string) bool {
	mediaType, _, _ := strings.Cut(contentType, ";")
	kind, subtype, _ := strings.Cut(strings.ToLower(strings.TrimSpace(mediaType)), "/")
	switch kind {
	case "image", "font":
		return true
	case "audio", "video":
		// Playlists are text that changes, and that may hold a viewer's tokens.
		return !strings.HasSuffix(subtype, "mpegurl") && subtype != "vnd.mpeg.dash.mpd"
	case "text":
		return subtype == "css" || subtype == "javascript" || subtype == "ecmascript"
	case "application":
		return slices.Contains(staticApplications, subtype)
	case "binary":
		return subtype == "octet-stream" // S3's default
	}
	return false
}
