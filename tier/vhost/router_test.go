package vhost

import "testing"

func TestFind(t *testing.T) {
	routes := &Routes{byName: map[string]*Vhost{}, byHost: map[string]*Vhost{}}
	routes.add(&Vhost{Options: Options{Name: "shop.test", Aliases: []string{"*.shop.test", "blog.test"}}})
	routes.add(&Vhost{Options: Options{Name: "blog.test", Aliases: []string{"news.shop.test", "[::1]"}}})
	for host, want := range map[string]string{
		"shop.test": "shop.test", "SHOP.test.:8080": "shop.test", "a.b.shop.test": "shop.test",
		"blog.test": "blog.test", "news.shop.test": "blog.test", "[::1]:80": "blog.test", "[::1]": "blog.test",
	} {
		if got := routes.Find(host); got == nil || got.Name != want {
			t.Errorf("%s: got %v, want %s", host, got, want)
		}
	}
	if routes.Find("other.test") != nil || routes.Meant("news.shop.test", "") != nil {
		t.Error("a vhost was found by a name that is not its own")
	}
	routes.add(&Vhost{Options: Options{Name: "rest.test", Default: true}})
	if got := routes.Find("other.test"); got.Name != "rest.test" {
		t.Errorf("the default is %s", got.Name)
	}
}
