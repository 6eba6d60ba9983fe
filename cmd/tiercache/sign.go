package main

import (
	"cmp"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"tiercache/node/config"
	"tiercache/tier/key"
	"tiercache/tier/signing"
	"tiercache/tier/units"
	"tiercache/tier/vhost"
)

type signFlags struct {
	config, key, keyFile, param, ttl, ip string
	acl                                  []string
	tokenOnly                            bool
}

func signCommand() *cobra.Command {
	var f signFlags
	cmd := &cobra.Command{
		Use:   "sign [flags] URL",
		Short: "Add a token for signed_urls to a URL",
		Long: `Print a URL with a token. The key is the first of the URL's vhost in -c FILE, or that of --key-file,
--key or $TIERCACHE_SIGN_KEY. No node is called.

Without --acl the token is for the URL's path alone. For HLS, give --acl and send the token as a cookie.`,
		Example: `  tiercache sign -c tiercache.yaml https://www.example.com/video/a.mp4
  tiercache sign --key-file keys --ttl 4h --acl '/live/*' --token-only /live/index.m3u8`,
		Args:              oneArgument("a URL"),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			signed, err := f.sign(args[0])
			if err == nil {
				_, err = fmt.Fprintln(cmd.OutOrStdout(), printable(signed))
			}
			return err
		},
	}
	flags := cmd.Flags()
	flags.StringVarP(&f.config, "config", "c", "", "take the key and the parameter's name from this configuration `FILE`")
	flags.StringVar(&f.keyFile, "key-file", "", "take the first key of this `FILE`")
	flags.StringVar(&f.key, "key", "", "the key, in `HEX` (other users can see a command line)")
	flags.StringVar(&f.param, "param", "", "the parameter's `NAME` (default "+signing.DefaultParam+")")
	flags.StringVar(&f.ttl, "ttl", "1h", "the `DURATION` for which the token is valid")
	flags.StringVar(&f.ip, "ip", "", "make it valid for the client with this `ADDR`ess alone")
	flags.StringArrayVar(&f.acl, "acl", nil, "make it valid for the paths that match this `PATTERN`; may be repeated")
	flags.BoolVar(&f.tokenOnly, "token-only", false, "print the token alone, as for a cookie")
	for _, name := range []string{"key", "param", "ttl", "ip", "acl"} {
		completeWords(cmd, name)
	}
	return cmd
}

func (f *signFlags) sign(url string) (string, error) {
	url, _, _ = strings.Cut(url, "#")
	site, target := splitSite(url)
	grant, err := f.grant(target)
	if err != nil {
		return "", err
	}
	digits, param, err := f.secret(site)
	if err != nil {
		return "", err
	}
	secret, err := signing.ParseKey(digits)
	if err != nil {
		return "", err
	}
	token, err := secret.Sign(grant)
	switch {
	case err != nil:
		return "", misuse("--acl: %v", err)
	case f.tokenOnly:
		return token, nil
	case strings.Contains(target, "?"):
		return site + target + "&" + param + "=" + token, nil
	}
	return site + target + "?" + param + "=" + token, nil
}

// splitSite gives the scheme and host, and the rest as a client will send it.
func splitSite(url string) (site, target string) {
	start := 0
	if scheme, _, found := strings.Cut(url, "://"); found && !strings.Contains(scheme, "/") {
		start = len(scheme) + len("://")
	}
	end := start + strings.IndexAny(url[start:]+"/", "/?")
	return url[:end], key.Normalize("/" + strings.TrimPrefix(url[end:], "/"))
}

func (f *signFlags) grant(target string) (g signing.Grant, err error) {
	ttl, err := units.ParseDuration(f.ttl, time.Second)
	if err != nil || ttl < time.Second {
		return g, misuse("--ttl: expected a duration such as 90s, 10m or 2d, got %q", f.ttl)
	}
	if _, err := netip.ParseAddr(f.ip); err != nil && f.ip != "" {
		return g, misuse("--ip: expected an address, got %q", f.ip)
	}
	for _, pattern := range f.acl {
		if !strings.HasPrefix(pattern, "/") && !strings.HasPrefix(pattern, "*") {
			return g, misuse("--acl: expected a pattern that begins with / or *, got %q", pattern)
		}
		g.ACL = append(g.ACL, key.Normalize(pattern))
	}
	g.Path, _, _ = strings.Cut(target, "?")
	g.Expires, g.IP = time.Now().Add(ttl), f.ip
	return g, nil
}

func (f *signFlags) secret(site string) (digits, param string, err error) {
	param = signing.DefaultParam
	switch {
	case len(slices.DeleteFunc([]string{f.config, f.keyFile, f.key}, func(given string) bool { return given == "" })) > 1:
		return "", "", misuse("give one of -c, --key-file and --key")
	case f.config != "":
		digits, param, err = configuredKey(f.config, site)
	case f.keyFile != "":
		digits, err = firstKeyIn(f.keyFile)
	default:
		digits = cmp.Or(f.key, os.Getenv("TIERCACHE_SIGN_KEY"))
		if digits == "" {
			err = misuse("there is no key: give -c, --key-file or --key")
		}
	}
	return digits, cmp.Or(f.param, param), err
}

// configuredKey takes the only vhost with keys for a URL that has no host.
func configuredKey(file, site string) (digits, param string, err error) {
	c, err := config.Load(config.Source{File: file, Environ: os.Environ(), NoFetches: true})
	if err != nil {
		return "", "", err
	}
	host := vhost.Hostname(site[strings.LastIndexByte(site, '/')+1:])
	all := c.Vhosts
	if host != "" {
		all = vhost.Taking(all, host)
	}
	all = slices.DeleteFunc(all, func(v vhost.Options) bool { return len(v.SignedURLs.Match) == 0 })
	if len(all) != 1 {
		return "", "", fmt.Errorf("%s has %d vhosts with signed_urls for the host %q, and not one", file, len(all), host)
	}
	signed := all[0].SignedURLs
	return slices.Concat(signed.Keys, signed.FileKeys)[0], signed.Param, nil
}

func firstKeyIn(path string) (string, error) {
	keys, err := config.ReadSecrets(path)
	if err != nil {
		return "", fmt.Errorf("--key-file: %w", err)
	}
	return keys[0], nil
}
