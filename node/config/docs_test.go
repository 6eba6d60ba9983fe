package config

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
)

func readDoc(t *testing.T, name string) string {
	t.Helper()
	page, err := os.ReadFile(filepath.Join("../../docs", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(page)
}

// referenceRows gives the cells after the key, by the key as Settings has it.
func referenceRows(t *testing.T) map[string][]string {
	_, reference, _ := strings.Cut(readDoc(t, "configuration.md"), "## Node settings")
	node, vhost, _ := strings.Cut(reference, "## Vhost settings")
	rows := map[string][]string{}
	for prefix, tables := range map[string]string{"": node, vhostsKey + ".": vhost} {
		for line := range strings.Lines(tables) {
			if strings.HasPrefix(line, "| `") {
				cells := strings.Split(line, "|")[1:]
				for i := range cells {
					cells[i] = strings.Trim(cells[i], "` ")
				}
				rows[prefix+strings.ReplaceAll(cells[0], "[]", "")] = cells[1:]
			}
		}
	}
	return rows
}

func TestTheReferenceMatchesTheCode(t *testing.T) {
	rows := referenceRows(t)
	for _, s := range Settings() {
		row, documented := rows[s.Key]
		delete(rows, s.Key)
		if !documented {
			t.Errorf("%s is not in the reference", s.Key)
			continue
		}
		var items []string
		for item := range strings.SplitSeq(row[0], ", ") {
			if normalized, err := s.Normalize(item); item != "" && err == nil {
				item = normalized
			}
			items = append(items, item)
		}
		if required := s.Key == "store.disks.size"; !required {
			expect(t, "the default of "+s.Key, strings.Join(items, ", "), s.Default)
		}
		expect(t, "restart for "+s.Key, row[1] == "restart", s.NeedsRestart())
	}
	for key := range rows {
		t.Errorf("the reference has %s, which is no setting", key)
	}
}

// writeKeyPair gives a file with a certificate and its key.
func writeKeyPair(t *testing.T) string {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	certificate, err := x509.CreateCertificate(rand.Reader, new(x509.Certificate), new(x509.Certificate), key.Public(), key)
	expect(t, "making the certificate", err, nil)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	expect(t, "writing the key", err, nil)
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})...)
	path := filepath.Join(t.TempDir(), "pair.pem")
	expect(t, "writing the file", os.WriteFile(path, text, 0o600), nil)
	return path
}

// Each switch, number, duration and size is changed in turn, and must arrive in its own field.
func TestEveryPlainValueReachesItsField(t *testing.T) {
	pair := writeKeyPair(t) // tls.http3 needs a TLS port
	base := "vhosts: [{name: a.example}]\ndefaults: {origin: {addresses: [192.0.2.1]}}\n" +
		"tls: {listen: [':8443'], certificates: [{cert: " + pair + ", key: " + pair + "}]}"
	usual := parse(t, base)
	for _, scope := range []struct {
		prefix string
		fields []*field
		holder func(*Config) reflect.Value
	}{
		{"TIERCACHE_", schema.leaves(), func(c *Config) reflect.Value { return reflect.ValueOf(c).Elem() }},
		{"TIERCACHE_DEFAULTS_", schema.child(defaultsKey).leaves(), func(c *Config) reflect.Value { return reflect.ValueOf(&c.Vhosts[0]).Elem() }},
	} {
		for _, f := range scope.fields {
			text := map[reflect.Kind]string{reflect.Bool: "on", reflect.Int: "432", reflect.Float64: "2.5", reflect.Int64: "3MiB"}[f.typ.Kind()]
			switch {
			case text == "":
				continue
			case f.typ == durationType:
				text = "1h7s"
			case formatValue(f.in(scope.holder(usual))) == "on":
				text = "off"
			}
			variable := scope.prefix + strings.ToUpper(strings.ReplaceAll(f.key, ".", "_")) + "=" + text
			c, err := Parse([]byte(base), Source{Environ: []string{variable}})
			if err != nil {
				t.Fatal(err)
			}
			expect(t, variable, formatValue(f.in(scope.holder(c))), text)
			f.in(scope.holder(c)).Set(f.in(scope.holder(usual)))
			expect(t, "store.memory is the default with "+variable, c.MemoryByDefault, f.key != "store.memory")
			c.MemoryByDefault = true
			expect(t, "all but "+variable, c, usual)
		}
	}
}

func TestTheManualsRulesAreValid(t *testing.T) {
	lineParsers := map[string]ruleParser{}
	for _, f := range schema.child(defaultsKey).leaves() {
		if f.shape == ruleList {
			lineParsers[f.key] = f.parseRule
		}
	}
	blocks := regexp.MustCompile("(?s)```([a-z_]+\\.[a-z_]+)\n(.*?)```").FindAllStringSubmatch(readDoc(t, "rules.md"), -1)
	expect(t, "lists with an example", len(blocks), len(lineParsers))
	for _, block := range blocks {
		for line := range strings.Lines(block[2]) {
			if _, err := lineParsers[block[1]](strings.TrimSpace(line)); err != nil {
				t.Errorf("%s: %q: %v", block[1], line, err)
			}
		}
	}
}

func TestExampleFiles(t *testing.T) {
	paths, _ := filepath.Glob("../../configs/*.yaml")
	if len(paths) < 3 {
		t.Fatalf("found only %v", paths)
	}
	for _, path := range paths {
		for _, role := range []string{Parent, Child} {
			source := Source{File: path, Role: role}
			if filepath.Base(path) == "cluster.yaml" {
				source.Environ = []string{"TIERCACHE_CLUSTER_SECRET=" + goodSecret}
			}
			if _, err := Load(source); err != nil {
				t.Errorf("as a %s: %v", role, err)
			}
		}
	}
}
