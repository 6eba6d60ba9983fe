package config

import (
	"fmt"
	"strings"
)

const starterText = `# Check changes with "tiercache check -c FILE", and add --show to see every setting in effect.
# Run with "tiercache serve -c FILE".

# Every interface. Write "127.0.0.1:8080" for this machine alone.
listen: [":8080"]

# Holds the cache, of 1GiB unless store.disks says otherwise.
data_dir: ./tiercache-data

vhosts:
  # Put the site's host name here.
  - name: www.example.com
    # Also serve every other Host.
    default: on
    # One of %s. What you set here wins over it.
    preset: %s
    origin:
      addresses: [%q]
%s
    # To keep URLs or users out of the cache:
    #bypass:
    #  rules: |
    #    /account/*, bypass
    #    $COOKIE[session], bypass
`

// Starter gives a short commented file that serves origin as the flags --origin and --preset would.
func Starter(origin, preset string) ([]byte, error) {
	c, err := Load(Source{Origin: origin, Preset: preset, Name: "starter"})
	if err != nil {
		return nil, err
	}
	host := "      # The origin gets its own name as Host. Write \"*\" to send the client's.\n      host: \"\"\n"
	options := &c.Vhosts[0].Origin
	if options.ForwardsHost() {
		host = "      # The origin gets the client's Host.\n      host: \"*\"\n"
	}
	return fmt.Appendf(nil, starterText, strings.Join(Presets(), ", "), strings.ToLower(strings.TrimSpace(preset)), options.Addresses[0], host), nil
}
