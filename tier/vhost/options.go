package vhost

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"tiercache/tier/coding"
	"tiercache/tier/key"
	"tiercache/tier/object"
	"tiercache/tier/origin"
	"tiercache/tier/purge"
	"tiercache/tier/rules"
	"tiercache/tier/signing"
	"tiercache/tier/ttl"
)

// Options are one vhost's settings, with the defaults already inherited.
type Options struct {
	Name    string   `mapstructure:"name" setting:"noinherit"`    // in lower case
	Aliases []string `mapstructure:"aliases" setting:"noinherit"` // in lower case; may hold *
	Default bool     `mapstructure:"default" setting:"noinherit"`

	Distribution    bool          `mapstructure:"distribution"`
	OriginFallback  bool          `mapstructure:"origin_fallback"`
	ClientKeepAlive time.Duration `mapstructure:"client_keep_alive"`
	ErrorStatus     ErrorStatus   `mapstructure:"error_status"`
	ErrorPage       string        `mapstructure:"error_page" setting:"path"`
	ErrorBody       *Body         `mapstructure:"-"` // that file's
	HTTPSRedirect   bool          `mapstructure:"https_redirect"`

	Key       key.Options    `mapstructure:"key"`
	TTL       ttl.Options    `mapstructure:"ttl"`
	Purge     purge.Policy   `mapstructure:"purge"`
	Origin    origin.Options `mapstructure:"origin"`
	Headers   rules.Headers  `mapstructure:"headers"`
	Access    rules.Access   `mapstructure:"access"`
	Bypass    rules.Bypass   `mapstructure:"bypass"`
	PostCache PostCache      `mapstructure:"post_cache"`
	Throttle  rules.Throttle `mapstructure:"throttle"`
	Compress  coding.Options `mapstructure:"compress"`

	SignedURLs signing.Options  `mapstructure:"signed_urls"`
	RateLimit  rules.RateLimits `mapstructure:"rate_limit"`
	Routes     []Route          `mapstructure:"-"` // package config reads these itself
}

// Body is a page and its Content-Type.
type Body struct{ Type, Text string }

// PostCache says which POST requests are cached.
type PostCache struct {
	Enabled       bool  `mapstructure:"enabled"`
	MaxBody       int64 `mapstructure:"max_body"`
	BodySensitive bool  `mapstructure:"body_sensitive"`
}

// DefaultOptions is a vhost without a name or an origin address.
func DefaultOptions() Options {
	purging := purge.DefaultPolicy()
	purging.TagHeaders = slices.Clone(object.DefaultTagFields)
	return Options{
		Distribution:    true,
		OriginFallback:  true,
		ClientKeepAlive: 60 * time.Second,
		ErrorStatus:     500,
		Key:             key.DefaultOptions(),
		TTL:             ttl.DefaultOptions(),
		Purge:           purging,
		Origin:          origin.DefaultOptions(),
		Headers:         rules.DefaultHeaders(),
		Access:          rules.DefaultAccess(),
		Bypass:          rules.DefaultBypass(),
		PostCache:       PostCache{MaxBody: 102400, BodySensitive: true},
		Throttle:        rules.DefaultThrottle(),
		Compress:        coding.DefaultOptions(),
		SignedURLs:      signing.DefaultOptions(),
	}
}

// ErrorStatus is the status sent when nothing is stored and upstream failed.
type ErrorStatus int

// Gateway stands for 504 after a timeout and 502 otherwise.
const Gateway ErrorStatus = 0

// UnmarshalText reads "gateway" or a status.
func (s *ErrorStatus) UnmarshalText(text []byte) error {
	if strings.EqualFold(string(text), "gateway") {
		*s = Gateway
		return nil
	}
	status, err := strconv.Atoi(string(text))
	if err != nil || status < 400 || status > 599 {
		return fmt.Errorf("expected gateway or a status from 400 to 599, got %q", text)
	}
	*s = ErrorStatus(status)
	return nil
}
