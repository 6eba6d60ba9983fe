package client

import "testing"

func TestAdminAddress(t *testing.T) {
	for address, want := range map[string]string{
		":10041": "http://127.0.0.1:10041", "0.0.0.0:10041": "http://127.0.0.1:10041", "[::1]": "http://[::1]:10040",
		"edge-1": "http://edge-1:10040", "https://admin.test/edge-1/": "https://admin.test/edge-1",
		"edge-1:http": "", "ftp://edge-1": "", "u:p@edge-1": "", "edge-1/?a": "",
	} {
		if got, err := parseAddress(address); got.String() != want || (err != nil) != (want == "") {
			t.Errorf("%s gave %s, %v", address, got.String(), err)
		}
	}
}

func TestServiceAddressIsAsTheCallerReachesIt(t *testing.T) {
	for _, c := range []struct {
		listen          []string
		adminHost, want string
	}{
		{[]string{":80"}, "edge-1", "edge-1:80"},
		{[]string{"[::]:80"}, "::1", "[::1]:80"},
		{[]string{"127.0.0.1:81", "192.0.2.1:80"}, "edge-1", "192.0.2.1:80"},
		{[]string{"127.0.0.1:81"}, "localhost", "127.0.0.1:81"},
		{[]string{"localhost:81", ":0"}, "edge-1", ""},
	} {
		if got := firstReachable(c.listen, c.adminHost); got != c.want {
			t.Errorf("%v through %s gave %q", c.listen, c.adminHost, got)
		}
	}
}
