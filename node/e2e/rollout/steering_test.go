package rollout

import (
	"testing"

	"tiercache/node/e2e/rig"
)

func TestAFieldThatARuleSetsForSomeRequestsStaysTheirs(t *testing.T) {
	t.Parallel()
	const (
		plain    = "name: shop.test, key: {ignore_params: [utm]}"
		byField  = plain + ", headers: {rules: ['$HEADER[X-Office], $REQ[X-Device: staff], set']}"
		byQuery  = plain + ", headers: {rules: ['/*?*utm=app*, $REQ[X-Device: staff], set']}"
		atOrigin = plain + ", headers: {rules: ['/*?*utm=app*, $ORGREQ[X-Device: staff], set']}"
	)
	for name, settings := range map[string]struct{ child, parent string }{
		"the child alone has it": {byField, plain}, "it reads a dropped parameter": {byQuery, byQuery}, "both at once": {byQuery, plain},
		"towards the origin": {atOrigin, atOrigin},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := startSite(t, "shop")
			c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: config(s.vhost(settings.parent))})
			child := c.Children[0]
			reload(t, child, config(s.vhost(settings.child)))
			for range 2 {
				expectBody(t, child, "/a?utm=app", "shop0 /a staff", "X-Office: 1")
				expectBody(t, child, "/a", "shop0 /a")
				expectBody(t, c.Parents[0], "/a", "shop0 /a")
			}
			if s.Total() != 2 {
				t.Errorf("the origin was asked %d times", s.Total())
			}
		})
	}
}

func TestARuleOnADroppedParameterThatTheParentAloneHas(t *testing.T) {
	t.Parallel()
	const plain = "name: shop.test, key: {ignore_params: [utm]}"
	s := startSite(t, "shop")
	c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: config(s.vhost(plain + ", headers: {rules: ['/*?*utm=app*, $ORGREQ[X-Device: staff], set']}"))})
	child := c.Children[0]
	reload(t, child, config(s.vhost(plain)))
	expectBody(t, child, "/a?utm=app", "shop0 /a staff")
	expectBody(t, child, "/a", "shop0 /a")
}

func TestARuleOnAQuerySplitsNoOtherEntry(t *testing.T) {
	t.Parallel()
	s := startSite(t, "shop")
	settings := "name: shop.test, key: {ignore_params: [utm]}, headers: {rules: ['/search?*, $ORGREQ[User-Agent: cache], set', '/*?lang=de*, $REQ[Accept-Language: de], set']}"
	child := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: config(s.vhost(settings))}).Children[0]
	for _, visitor := range []string{"a", "b", "c"} {
		expectBody(t, child, "/logo.png?utm="+visitor, "shop0 /logo.png", "User-Agent: "+visitor, "Accept-Language: "+visitor)
	}
	if s.Total() != 1 {
		t.Errorf("the origin was asked %d times", s.Total())
	}
}
