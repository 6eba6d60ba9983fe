package config

import (
	"os"
	"path/filepath"
	"strings"

	"go.yaml.in/yaml/v3"

	"tiercache/ring/gossip"
	"tiercache/store"
	"tiercache/tier/text"
	"tiercache/tier/vhost"
)

// Source says where settings come from. Empty means not given.
type Source struct {
	File string

	// The flags.
	Origin, Preset, Role, Name, Admin, DataDir, AccessLog string
	Listen, Join                                          []string

	Environ []string // as os.Environ gives it

	NoFetches bool // it is read for a command that asks no origin, and so needs no bucket's keys
}

// Load reads and checks a configuration. Flags beat the environment, which
// beats the file. The error is always ValidationErrors, with all that were found.
func Load(source Source) (*Config, error) {
	l, err := load(source)
	if err != nil {
		return nil, err
	}
	return &l.Config, nil
}

// Parse is Load with the content of source.File already at hand.
func Parse(data []byte, source Source) (*Config, error) {
	l, err := loadText(data, source)
	if err != nil {
		return nil, err
	}
	return &l.Config, nil
}

// loaded is a Config with the layer that filled each of its vhosts.
type loaded struct {
	Config
	vhostLayers []layer
	routeLayers [][]layer // by vhost
	hasPreset   []bool
	report      *report
}

func load(source Source) (*loaded, error) {
	var data []byte
	if source.File != "" {
		var err error
		data, err = text.ReadFile(source.File)
		if err != nil {
			return nil, ValidationErrors{{File: source.File, Problem: "cannot read the file: " + err.Error()}}
		}
	}
	return loadText(data, source)
}

func loadText(data []byte, source Source) (*loaded, error) {
	top, problem := parseYAML(data)
	if problem != nil {
		return nil, ValidationErrors{{File: source.File, Line: problem.Line, Problem: problem.Cause}}
	}
	r := newReport(source.File)
	file := newReader(r, place{file: source.File}, filepath.Dir(source.File))
	file.read(schema, top, "", "", file.node)
	if top.Kind != yaml.MappingNode && !isNull(top) {
		return nil, r.sorted()
	}
	environment := readEnvironment(r, source.Environ)
	flags := readFlags(r, source)

	c := loaded{Config: defaultConfig(), report: r}
	node := overlay(file.node, environment.node, flags.node)
	if err := fill(&c.Config, node); err != nil {
		r.fault("", err.Error())
	}
	c.RedactedKeys = node.redactedKeys("")
	c.MemoryByDefault = node["store.memory"] == nil
	vhosts := file.vhosts
	if environment.vhosts != nil {
		vhosts = environment.vhosts
	}
	inherited := overlay(file.defaults, environment.defaults, flags.defaults)
	for _, own := range vhosts {
		c.addVhost(r, overlay(inherited, own))
	}
	if source.Origin != "" {
		c.addOriginVhost(r, inherited, strings.TrimSpace(source.Origin))
	}
	defaults := vhostOptions(r, withPreset(inherited))

	c.complete(r)
	c.completeVhosts(r, &source)
	c.checkNode(r)
	c.checkVhosts(r, &defaults)
	if len(r.errors) > 0 {
		return nil, r.sorted()
	}
	return &c, nil
}

// readEnvironment takes the variables that name a setting. Others that begin
// with TIERCACHE_ belong to tests, tools and container platforms.
func readEnvironment(r *report, environ []string) *reader {
	values := map[string]string{}
	for _, variable := range environ {
		name, value, _ := strings.Cut(variable, "=")
		values[name] = strings.TrimSpace(value)
	}
	environment := newReader(r, place{rank: fromEnvironment}, ".")
	take := func(f *field, base string, into layer) {
		name := "TIERCACHE_" + strings.ToUpper(strings.ReplaceAll(base+f.key, ".", "_"))
		if value := values[name]; value != "" {
			environment.override(f, variableNode(f, value), name, base, into)
		}
	}
	for _, f := range schema.leaves() {
		take(f, "", environment.node)
	}
	for _, f := range schema.child(defaultsKey).leaves() {
		take(f, defaultsKey+".", environment.defaults)
	}
	return environment
}

// variableNode reads a list in brackets as YAML. All else is taken as it stands, [::1]:80 too.
func variableNode(f *field, value string) *yaml.Node {
	if f.shape != scalar && strings.HasPrefix(value, "[") && strings.HasSuffix(value, "]") {
		if n, problem := parseYAML([]byte(value)); problem == nil {
			return n
		}
	}
	return scalarNode(value)
}

func readFlags(r *report, source Source) *reader {
	flags := newReader(r, place{rank: fromFlag}, ".")
	given := map[string]struct{ flag, value string }{
		"name":         {"--name", source.Name},
		"role":         {"--role", source.Role},
		"listen":       {"--listen", strings.Join(source.Listen, ",")},
		"data_dir":     {"--data-dir", source.DataDir},
		"admin.listen": {"--admin", source.Admin},
		"log.access":   {"--access-log", source.AccessLog},
		"cluster.join": {"--join", strings.Join(source.Join, ",")},
	}
	for _, f := range schema.leaves() {
		if g := given[f.key]; g.value != "" {
			flags.override(f, scalarNode(g.value), g.flag, "", flags.node)
		}
	}
	if source.Preset != "" {
		flags.override(schema.child(defaultsKey).child(presetKey), scalarNode(source.Preset), "--preset", defaultsKey+".", flags.defaults)
	}
	return flags
}

// override reads the value of the variable or flag called name.
func (r *reader) override(f *field, n *yaml.Node, name, base string, into layer) {
	r.source.file = name
	r.places[base+f.key] = r.source
	r.read(f, n, base+f.key, base, into)
}

func vhostOptions(r *report, settings layer) vhost.Options {
	v := vhost.DefaultOptions()
	if err := fill(&v, settings); err != nil {
		r.fault(vhostsKey, err.Error())
	}
	return v
}

// addVhost takes what the operator has said of a vhost, in it or in the defaults.
func (c *loaded) addVhost(r *report, own layer) {
	own, routes := takeRoutes(own)
	settings := withPreset(own)
	if own[presetKey] == nil && own["ttl.policy"] == nil {
		c.ManagedByDefault = append(c.ManagedByDefault, len(c.Vhosts))
	}
	c.RedactedKeys = append(c.RedactedKeys, settings.redactedKeys(itemKey(vhostsKey, len(c.Vhosts)))...)
	c.Vhosts = append(c.Vhosts, vhostOptions(r, settings))
	c.vhostLayers = append(c.vhostLayers, settings)
	c.addRoutes(r, own, routes)
	c.hasPreset = append(c.hasPreset, own[presetKey] != nil && own[presetKey] != NoPreset)
}

// complete fills in the defaults that depend on the machine or on other settings.
func (c *Config) complete(r *report) {
	if c.Name == "" {
		c.Name, _ = os.Hostname() // without one, the check asks for a name
	}
	if len(c.Store.Disks) == 0 {
		c.Store.Disks = []store.DiskOptions{{Path: filepath.Join(c.DataDir, "cache"), Size: store.DefaultDiskSize}}
	}
	for _, output := range []*string{&c.Log.Access, &c.Log.Origin, &c.Log.DNS} {
		if strings.EqualFold(*output, "stdout") {
			*output = "stdout"
		}
	}
	c.readSecretFile(r)
}

func (c *Config) readSecretFile(r *report) {
	const secretKey, fileKey = "cluster.secret", "cluster.secret_file"
	if c.Cluster.SecretFile == "" {
		return
	}
	if c.Cluster.Secret != "" {
		secret, file := r.places[secretKey].rank, r.places[fileKey].rank
		r.expect(secret != file, fileKey, "secret or secret_file, not both")
		if secret >= file {
			c.Cluster.SecretFile = ""
			return
		}
	}
	// The path is left out of these messages, in case it is the secret under the wrong key.
	content, err := readText(c.Cluster.SecretFile)
	if err != nil {
		r.fault(fileKey, "cannot read the file: "+err.Error())
		r.unread[secretKey] = true
		return
	}
	c.Cluster.Secret = strings.TrimSpace(content)
	if len(c.Cluster.Secret) < gossip.MinSecretLength || len(text.Lines(c.Cluster.Secret)) > 1 {
		r.fault(fileKey, "expected the file to hold one line of "+secretAdvice)
		r.unread[secretKey] = true
	}
}
