package dialect

import (
	"regexp"
	"strings"
)

// Hosts says which vhosts an order is for. The zero value is the one that takes the request's Host.
type Hosts struct {
	Unnamed  bool // all of them, if the Host is no vhost's name or alias
	All      bool
	Listed   []string
	Matching *regexp.Regexp
}

var (
	hostList = regexp.MustCompile(`^\^(?:\(([\w.\\:|-]+)\)|([\w.\\:-]+))\$$`)
	port     = regexp.MustCompile(`\\?:([0-9]+|\\d|\[0-9\])([+*]|\{[0-9,]+\})?`)
)

// hostsOf reads a regex on the Host. Ports are left out, since they choose no vhost.
func hostsOf(regex string) (Hosts, error) {
	portless := port.ReplaceAllString(strings.ReplaceAll(regex, "(?:", "("), "")
	if regex == "" || matchesAll.MatchString(regex) || strings.Contains(portless, ":") { // a port in some other spelling
		return Hosts{All: true}, nil
	}
	if list := hostList.FindStringSubmatch(portless); list != nil {
		if names, literal := literalsOf(list[1] + list[2]); literal && !strings.Contains(portless, "||") {
			return Hosts{Listed: names}, nil
		}
	}
	matching, err := regexp.Compile("(?i)" + portless)
	if err != nil {
		return Hosts{}, unreadable("X-Host", regex, "cannot be read")
	}
	return Hosts{Matching: matching}, nil
}
