package config

import (
	"bytes"
	"path/filepath"
	"reflect"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Show is Load, but gives the effective settings as a file that Load accepts: every key, with defaults
// and presets expanded, rule files read in, and Redacted in place of each secret.
func Show(source Source) ([]byte, error) {
	l, err := load(source)
	if err != nil {
		return nil, err
	}
	c := l.Config
	c.Sync.URL = redactURL(c.Sync.URL)
	if c.Cluster.SecretFile != "" {
		c.Cluster.Secret = ""
	}
	vhosts := &yaml.Node{Kind: yaml.SequenceNode}
	for i, v := range c.Vhosts {
		n := showSection(schema.child(vhostsKey), reflect.ValueOf(v), l.vhostLayers[i])
		n.Content = append(n.Content, scalarNode(routesKey), showRoutes(schema.child(vhostsKey).child(routesKey), v.Routes, l.routeLayers[i]))
		vhosts.Content = append(vhosts.Content, n)
	}
	top := showSection(schema, reflect.ValueOf(c), nil)
	top.Content = append(top.Content, scalarNode(vhostsKey), vhosts)

	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	if err := encoder.Encode(top); err != nil {
		return nil, err
	}
	err = encoder.Close()
	return out.Bytes(), err
}

// showSection takes values from holder, and rule lines from the layer that filled it.
func showSection(section *field, holder reflect.Value, settings layer) *yaml.Node {
	n := &yaml.Node{Kind: yaml.MappingNode}
	for _, f := range section.fields {
		if f.key != defaultsKey && f.key != vhostsKey && f.shape != ruleFile && f.shape != routeList {
			n.Content = append(n.Content, scalarNode(f.name), showField(f, holder, settings))
		}
	}
	return n
}

func showField(f *field, holder reflect.Value, settings layer) *yaml.Node {
	switch f.shape {
	case section:
		return showSection(f, holder, settings)
	case presetName:
		// Its settings are all here, and one from a variable or flag would change them.
		return &yaml.Node{Kind: yaml.ScalarNode, Value: NoPreset, LineComment: "any preset is expanded here"}
	case ruleList:
		lines, _ := settings[f.key].(ruleLines)
		return showRules(lines.written)
	case sectionList:
		n := &yaml.Node{Kind: yaml.SequenceNode}
		for _, entry := range f.in(holder).Seq2() {
			n.Content = append(n.Content, showSection(f, entry, nil))
		}
		return n
	case list:
		n := &yaml.Node{Kind: yaml.SequenceNode, Style: yaml.FlowStyle}
		for _, item := range f.in(holder).Seq2() {
			n.Content = append(n.Content, showScalar(f, item))
		}
		return n
	}
	return showScalar(f, f.in(holder))
}

func showRules(lines []string) *yaml.Node {
	if len(lines) == 0 {
		return &yaml.Node{Kind: yaml.SequenceNode}
	}
	var block strings.Builder
	for _, line := range lines {
		block.WriteString(redactRule(line) + "\n")
	}
	return &yaml.Node{Kind: yaml.ScalarNode, Value: block.String(), Style: yaml.LiteralStyle}
}

func showScalar(f *field, value reflect.Value) *yaml.Node {
	n := scalarNode(formatValue(value))
	switch {
	case n.Value != "" && f.secret:
		n.Value = Redacted
	case n.Value != "" && f.path:
		// It was relative to the configuration file, and the output may be saved elsewhere.
		if absolute, err := filepath.Abs(n.Value); err == nil {
			n.Value = absolute
		}
	case n.Value == "" || n.Value == "~" || strings.EqualFold(n.Value, "null"):
		n.Style = yaml.DoubleQuotedStyle // else it would read as no value
	}
	return n
}
