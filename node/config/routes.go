package config

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"tiercache/tier/rules"
	"tiercache/tier/vhost"
)

const (
	routesKey = "routes"
	matchKey  = "match"

	secretKey     = s3Key + ".secret_key"
	secretKeyFile = s3Key + ".secret_key_file"
)

// routeSections are those of a vhost's that a route may override.
var routeSections = []string{"origin", "ttl", "bypass", "headers", "compress"}

// routesField is the key of a vhost's routes. Each is read as a layer, and laid over the vhost's own.
func routesField(vhostFields []*field) *field {
	fields := []*field{{name: matchKey, key: matchKey, typ: stringType}}
	for _, f := range vhostFields {
		if slices.Contains(routeSections, f.name) {
			fields = append(fields, f)
		}
	}
	return &field{name: routesKey, key: routesKey, shape: routeList, typ: reflect.TypeFor[[]vhost.Route](), fields: fields, tags: tags{noInherit: true}}
}

// takeRoutes separates a vhost's routes from its settings.
func takeRoutes(own layer) (settings layer, routes []layer) {
	routes, _ = own[routesKey].([]layer)
	settings = maps.Clone(own)
	delete(settings, routesKey)
	return settings, routes
}

// addRoutes completes the last vhost, whose own layer is given.
func (c *loaded) addRoutes(r *report, own layer, routes []layer) {
	last := len(c.Vhosts) - 1
	v := &c.Vhosts[last]
	c.routeLayers = append(c.routeLayers, nil)
	for i, route := range routes {
		key := itemKey(subKey(itemKey(vhostsKey, last), routesKey), i)
		match := readMatch(r, route, subKey(key, matchKey))
		r.expect(match == "" || !slices.ContainsFunc(v.Routes, func(other vhost.Route) bool { return other.Match == match }), subKey(key, matchKey), "each pattern once")
		c.RedactedKeys = append(c.RedactedKeys, route.redactedKeys(key)...)
		settings := withPreset(overlay(inheritedBy(route, own), route))
		delete(settings, matchKey)
		v.Routes = append(v.Routes, vhost.Route{Match: match, Options: vhostOptions(r, settings)})
		c.routeLayers[last] = append(c.routeLayers[last], settings)
	}
}

func readMatch(r *report, route layer, key string) string {
	written, _ := route[matchKey].(string)
	if written == "" {
		r.expect(false, key, "a URL pattern such as /api/*")
		return ""
	}
	match, err := rules.ParsePattern("$URL[" + written + "]")
	if err != nil {
		r.fault(key, err.Error())
	}
	return match
}

// inheritedBy leaves out, for a route that names other servers, what would send it to the vhost's or give it their keys.
func inheritedBy(route, own layer) layer {
	inherited := maps.Clone(own)
	if route[secretKey] != nil || route[secretKeyFile] != nil { // two forms of one value
		delete(inherited, secretKey)
		delete(inherited, secretKeyFile)
	}
	if route["origin.addresses"] == nil {
		return inherited
	}
	delete(inherited, "origin.standby")
	if route.hasBucket() || own.hasBucket() {
		delete(inherited, "origin.health_checks")
		if inherited[originHostKey] != "*" { // which a bucket ignores
			delete(inherited, originHostKey)
		}
	}
	if !route.hasBucket() {
		maps.DeleteFunc(inherited, func(key string, _ any) bool { return isS3Key(key) })
	}
	return inherited
}

func (l layer) hasBucket() bool { return slices.ContainsFunc(slices.Collect(maps.Keys(l)), isS3Key) }

func isS3Key(key string) bool { return strings.HasPrefix(key, s3Key+".") }

// routes waits until the vhost itself is right, or its errors would be found again in each route.
func (c vhostCheck) routes(node *Config, v *vhost.Options) {
	for i := range v.Routes {
		if len(c.report.errors) == 0 {
			check := vhostCheck{c.report, itemKey(subKey(c.key, routesKey), i)}
			check.settings(&v.Routes[i].Options)
			check.upstream(node, &v.Routes[i].Options)
		}
	}
}

func showRoutes(f *field, routes []vhost.Route, layers []layer) *yaml.Node {
	list := &yaml.Node{Kind: yaml.SequenceNode}
	for i, route := range routes {
		n := showSection(&field{fields: f.fields[1:]}, reflect.ValueOf(route.Options), layers[i])
		n.Content = append([]*yaml.Node{scalarNode(matchKey), scalarNode(route.Match)}, n.Content...)
		list.Content = append(list.Content, n)
	}
	return list
}

// eachScope visits every vhost and route, with its key.
func (c *Config) eachScope(visit func(key string, v *vhost.Options)) {
	for i := range c.Vhosts {
		v, key := &c.Vhosts[i], itemKey(vhostsKey, i)
		visit(key, v)
		for j := range v.Routes {
			visit(fmt.Sprintf("%s.%s[%d]", key, routesKey, j), &v.Routes[j].Options)
		}
	}
}
