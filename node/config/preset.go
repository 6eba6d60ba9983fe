package config

import (
	"embed"
	"fmt"
	"strings"
	"sync"
)

const (
	presetKey = "preset"
	// NoPreset is the name by which a vhost declines the preset in defaults.
	NoPreset = "none"
)

// Each file holds what defaults may hold. Its own preset key names the one that it builds on.
//
//go:embed presets/*.yaml
var presetFiles embed.FS

// Presets lists the names that preset may have, NoPreset last.
func Presets() []string {
	files, _ := presetFiles.ReadDir("presets") // the compiler has seen that it is there
	var names []string
	for _, file := range files {
		names = append(names, strings.TrimSuffix(file.Name(), ".yaml"))
	}
	return append(names, NoPreset)
}

// presetField is the key that names a preset. No struct holds it: a preset is gone once it is expanded.
func presetField() *field {
	return &field{name: presetKey, key: presetKey, shape: presetName, typ: stringType, tags: tags{keywords: Presets()}}
}

var presets = sync.OnceValue(func() map[string]layer {
	layers := map[string]layer{}
	for _, name := range Presets() {
		if name != NoPreset {
			layers[name] = readPreset(name)
		}
	}
	return layers
})

// readPreset panics at an error, which is one in the binary.
func readPreset(name string) layer {
	path := "presets/" + name + ".yaml"
	data, _ := presetFiles.ReadFile(path)
	top, problem := parseYAML(data)
	if problem != nil {
		panic(fmt.Sprintf("config: %s: %v", path, problem))
	}
	r := newReader(newReport(path), place{file: path}, "")
	r.inPreset = true
	r.read(schema.child(defaultsKey), top, defaultsKey, "", nil)
	if len(r.errors) > 0 {
		panic("config: " + r.sorted().Error())
	}
	return r.defaults
}

// withPreset lays own over the preset that it names. Its values win, and its rule lines come first.
func withPreset(own layer) layer {
	name, _ := own[presetKey].(string)
	expanded := layer{}
	if preset, found := presets()[name]; found {
		expanded = withPreset(preset)
	}
	for key, value := range own {
		if _, isRules := value.(ruleLines); isRules {
			value = joinLists(value, expanded[key])
		}
		expanded[key] = value
	}
	delete(expanded, presetKey)
	return expanded
}
