package ston

import (
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// serviceIPs reads Cache/Listen: the addresses that * stands for in a vhost's Listen. The empty one is every interface.
func (im *importer) serviceIPs(server *element) (ips []string) {
	for _, listen := range server.filled("Cache/Listen") {
		for _, written := range splitList(listen.text) {
			switch ip, err := netip.ParseAddr(written); {
			case written == "*" || ip.IsUnspecified():
				ips = append(ips, "")
			case err != nil:
				im.fail(listen.at, listen.path(), "expected IP addresses, got %q", written) // a guess would open every interface
			default:
				ips = append(ips, ip.String())
			}
		}
	}
	if ips == nil {
		return []string{""}
	}
	return ips
}

// addressesOf gives a vhost's Listen elements as normalized addresses, sorted.
func (im *importer) addressesOf(s scope) []string {
	var addresses []string
	listens := s.listen
	if len(listens) == 0 {
		listens = []*element{{text: "*:80"}}
	}
	for _, listen := range listens {
		if listen.is("OFF") {
			continue
		}
		for _, address := range splitList(strings.ToLower(listen.text)) {
			if _, err := strconv.ParseUint(address, 10, 16); err == nil {
				address = ":" + address
			}
			host, port, err := net.SplitHostPort(address)
			if err != nil {
				im.leaveOut(listen, "expected an address such as *:80, got %q", address)
				continue
			}
			hosts := []string{host}
			if host == "" || host == "*" || host == "0.0.0.0" {
				hosts = s.serviceIPs
			}
			for _, host := range hosts {
				addresses = append(addresses, net.JoinHostPort(host, port))
			}
		}
	}
	slices.Sort(addresses)
	return slices.Compact(addresses)
}

// listen joins the vhosts' addresses, since in tiercache they belong to the node.
func (im *importer) listen(sites []*site, node settings) {
	var all []string
	for _, s := range sites {
		all = append(all, s.listen...)
	}
	var opened []string
	for _, s := range sites {
		for _, address := range s.listen {
			_, port, _ := net.SplitHostPort(address)
			covered := address != ":"+port && slices.Contains(all, ":"+port)
			if !covered && !slices.Contains(opened, address) {
				opened = append(opened, address)
				node.add("listen", value{at: s.source.at, text: address})
			}
		}
	}
	if node["listen"].normalized() == setting("listen").Default {
		delete(node, "listen")
	}
	for _, s := range sites {
		more := slices.DeleteFunc(slices.Clone(opened), func(address string) bool { return slices.Contains(s.listen, address) })
		if len(more) > 0 {
			im.note(s.source.at, s.source.path(), "%s will also answer on %s: every vhost is served on every port", s.name, strings.Join(more, ", "))
		}
	}
}
