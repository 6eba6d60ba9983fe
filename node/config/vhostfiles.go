package config

import (
	"cmp"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"path/filepath"
	"slices"
	"strings"

	"tiercache/tier/header"
	"tiercache/tier/signing"
	"tiercache/tier/text"
	"tiercache/tier/vhost"
)

const (
	s3Key = "origin.s3"
	// regionFromEnvironment is what an empty origin.s3 sets, so that it counts as given.
	regionFromEnvironment = "env"

	maxErrorPage = 1 << 20
)

// completeVhosts reads what the vhosts' settings refer to: files, and for a bucket the environment.
func (c *Config) completeVhosts(r *report, source *Source) {
	c.eachScope(func(key string, v *vhost.Options) {
		check := vhostCheck{r, key}
		asksOrigin := c.Role == Parent || len(v.Origin.Addresses) > 0 && (v.OriginFallback || !v.Distribution || !c.Clustered())
		check.readS3(v, source.Environ, asksOrigin && !source.NoFetches)
	})
	for i := range c.Vhosts {
		v, check := &c.Vhosts[i], vhostCheck{r, itemKey(vhostsKey, i)}
		check.readSigningKeys(&v.SignedURLs)
		check.readErrorPage(v)
		for j := range v.Routes {
			v.Routes[j].Options.ErrorBody = v.ErrorBody
		}
	}
}

func variable(environ []string, name string) string {
	for _, each := range slices.Backward(environ) {
		if value, found := strings.CutPrefix(each, name+"="); found {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// readS3 asks for keys only on a node that may have to sign, so that children can do without.
func (c vhostCheck) readS3(v *vhost.Options, environ []string, signs bool) {
	o := &v.Origin.S3
	if !o.Enabled() {
		return
	}
	s := &o.Signer
	s.Region, s.AccessKey, s.SecretKey = o.Region, o.AccessKey, o.SecretKey
	if s.Region == "" || s.Region == regionFromEnvironment {
		s.Region = cmp.Or(variable(environ, "AWS_REGION"), variable(environ, "AWS_DEFAULT_REGION"))
	}
	if s.AccessKey+s.SecretKey+o.SecretKeyFile == "" {
		s.SessionToken = variable(environ, "AWS_SESSION_TOKEN")
	}
	s.AccessKey = cmp.Or(s.AccessKey, variable(environ, "AWS_ACCESS_KEY_ID"))
	if !signs {
		return
	}
	if o.SecretKeyFile != "" {
		c.expect(o.SecretKey == "", s3Key+".secret_key_file", "secret_key or secret_key_file, not both")
		lines := c.readSecrets(o.SecretKeyFile, s3Key+".secret_key_file")
		c.expect(len(lines) <= 1, s3Key+".secret_key_file", "the file to hold one line")
		s.SecretKey = cmp.Or(strings.Join(lines, ""), Redacted) // its fault has been reported
	}
	s.SecretKey = cmp.Or(s.SecretKey, variable(environ, "AWS_SECRET_ACCESS_KEY"))
	c.expect(header.ValidName(s.Region), s3Key+".region", "a region such as us-east-1, here or in AWS_REGION")
	c.expect(s.AccessKey != "" && header.ValidValue(s.AccessKey), s3Key+".access_key", "an access key, here or in AWS_ACCESS_KEY_ID")
	c.expect(s.SecretKey != "", s3Key+".secret_key", "a secret key, here, in secret_key_file or in AWS_SECRET_ACCESS_KEY")
}

// ReadSecrets gives a file's lines, less comments; at least one. Its errors leave the path out, in case that is the secret in the wrong place.
func ReadSecrets(path string) (lines []string, err error) {
	content, err := readText(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the file: %w", err)
	}
	for _, line := range text.Lines(content) {
		line, _, _ = strings.Cut(line, "#")
		if key := strings.TrimSpace(line); key != "" {
			lines = append(lines, key)
		}
	}
	if len(lines) == 0 {
		return nil, errors.New("expected a key in the file")
	}
	return lines, nil
}

func (c vhostCheck) readSecrets(path, key string) []string {
	lines, err := ReadSecrets(path)
	if err != nil {
		c.report.fault(c.writtenAt(key), err.Error())
	}
	return lines
}

func (c vhostCheck) readSigningKeys(o *signing.Options) {
	const section = "signed_urls."
	if o.KeyFile != "" {
		o.FileKeys = c.readSecrets(o.KeyFile, section+"key_file")
	}
	for key, all := range map[string][]string{"keys": o.Keys, "key_file": o.FileKeys} {
		for i, digits := range all {
			if _, err := signing.ParseKey(digits); err != nil && digits != Redacted {
				c.report.fault(c.writtenAt(section+key), fmt.Sprintf("key %d: %v", i+1, err))
			}
		}
	}
	hasKeys := len(o.Keys) > 0 || o.KeyFile != ""
	c.expect(hasKeys || len(o.Match) == 0, section+"keys", "a key, here or in key_file")
	// Keys in the defaults may be for other vhosts.
	ownKeys := c.report.written(subKey(c.key, section+"keys")) || c.report.written(subKey(c.key, section+"key_file"))
	c.expect(!hasKeys || !ownKeys || len(o.Match) > 0 || c.report.written(subKey(c.key, section+"match")), section+"match", "the patterns of the URLs that need a token, such as /video/* or *")
	c.expect(header.ValidName(o.Param) && !strings.ContainsAny(o.Param, "&%#+"), section+"param", fmt.Sprintf("the name of a parameter and a cookie, got %q", o.Param))
}

func (c vhostCheck) readErrorPage(v *vhost.Options) {
	if v.ErrorPage == "" {
		return
	}
	content, err := text.ReadFile(v.ErrorPage)
	if err != nil {
		c.report.fault(c.writtenAt("error_page"), fmt.Sprintf("cannot read %s: %v", v.ErrorPage, err))
		return
	}
	c.expect(len(content) <= maxErrorPage, "error_page", "a file of at most 1 MiB")
	v.ErrorBody = &vhost.Body{Type: cmp.Or(mime.TypeByExtension(filepath.Ext(v.ErrorPage)), http.DetectContentType(content)), Text: string(content)}
}
