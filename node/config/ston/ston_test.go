package ston

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/unicode"
)

// files are an installation's contents by path.
type files map[string]string

func (f files) write(t testing.TB) string {
	t.Helper()
	dir := t.TempDir()
	for name, content := range f {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func (f files) mustImport(t *testing.T) *Result {
	t.Helper()
	result, err := Import(f.write(t))
	if err != nil {
		t.Fatal(err)
	}
	if len(result.Errors) > 0 {
		t.Fatalf("%v\n%s", result.Errors, result.YAML)
	}
	return result
}

func read(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func fixture(t testing.TB) files {
	t.Helper()
	const dir = "testdata/site"
	f := files{}
	err := fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			f[path] = read(t, filepath.Join(dir, path))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func TestFixture(t *testing.T) {
	result := fixture(t).mustImport(t)
	if string(result.YAML) != read(t, "testdata/site.yaml") {
		t.Errorf("differs from testdata/site.yaml:\n%s", result.YAML)
	}
	if result.Notes.Error()+"\n" != read(t, "testdata/site.notes") {
		t.Errorf("differs from testdata/site.notes:\n%v", result.Notes)
	}
}

func TestEverySpellingOfTheFilesGivesTheSameResult(t *testing.T) {
	encoded := func(e encoding.Encoding, declared string) func(string) string {
		return func(s string) string {
			s, err := e.NewEncoder().String(strings.Replace(s, "UTF-8", declared, 1))
			if err != nil {
				t.Error(err)
			}
			return s
		}
	}
	replacing := func(pairs ...string) func(string) string { return strings.NewReplacer(pairs...).Replace }
	matching := func(pattern string, change func(string) string) func(string) string {
		return func(s string) string { return regexp.MustCompile(pattern).ReplaceAllStringFunc(s, change) }
	}
	want, plain := read(t, "testdata/site.yaml"), fixture(t)
	notes := len(plain.mustImport(t).Notes)
	for name, change := range map[string]func(string) string{
		"byte-order mark":       encoded(unicode.UTF8BOM, "UTF-8"),
		"UTF-16LE":              encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "UTF-16"),
		"UTF-16BE without mark": encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), "UTF-8"),
		"EUC-KR":                encoded(korean.EUCKR, "euc-kr"),
		"EUC-KR called UTF-8":   encoded(korean.EUCKR, "UTF-8"),
		"CRLF":                  replacing("\n", "\r\n"),
		"tabs":                  replacing("  ", "\t"),
		"trailing spaces":       replacing("\n", " \t\n"),
		"blank lines":           replacing("\n", "\n\n"),
		"padded values":         replacing("</", "\n </", `Name="`, `Name=" `, `Max="`, `Max=" `),
		"upper-case tags":       matching(`</?[A-Z]\w+| [A-Z]\w+=`, strings.ToUpper),
		"lower-case end tags":   matching(`</\w+`, strings.ToLower),
		"lower-case keywords":   matching(`>O(N|FF)<|"(Active|Inactive|Admin|Allow|ON)"`, strings.ToLower),
		"upper-case values":     matching(`>[\w.*]+\.example<|"[\w.]+\.example"|cc_\w+|\dmins|mbps`, strings.ToUpper),
	} {
		t.Run(name, func(t *testing.T) {
			changed := files{}
			for path, content := range plain {
				changed[path] = change(content)
			}
			if result := changed.mustImport(t); string(result.YAML) != want || len(result.Notes) != notes {
				t.Errorf("got\n%s\n%v", result.YAML, result.Notes)
			}
		})
	}
	t.Run("upper-case file names", func(t *testing.T) {
		changed := files{}
		for path, content := range plain {
			changed[strings.ToUpper(path)] = content
		}
		if got := changed.mustImport(t).YAML; string(got) != want {
			t.Errorf("got\n%s", got)
		}
	})
}

func TestRefusalsNameFileLineAndCause(t *testing.T) {
	for want, change := range map[string]files{
		"server.xml:3: not valid XML: expected </Host> for line 2, found </Server>": {"server.xml": "<Server>\n<Host>\n</Server>"},
		"server.xml:2: not valid XML: <Host> is never closed":                       {"server.xml": "<Server>\n<Host>"},
		"server.xml:1: expected <Server>, found <Vhosts>":                           {"server.xml": "<Vhosts/>"},
		"server.xml:1: expected <Server>, found no element":                         {"server.xml": ""},
		"server.xml:2: expected nothing after </Server>":                            {"server.xml": "<Server/>\n<Server/>"},
		"server.xml:1: not valid XML: elements are nested too deeply":               {"server.xml": strings.Repeat("<a>", 1000)},
		"server.xml:2: the text is not UTF-8, UTF-16 or EUC-KR":                     {"server.xml": "<Server>\n\xff\xff</Server>"},
		"server.xml: differs from SERVER.XML only in letter case":                   {"SERVER.XML": "<Server/>"},
		"svc/news.example/acl.txt:2: the text is not":                               {"svc/news.example/acl.txt": "/a\n/\xff\xff"},
		"svc/news.example/acl.txt: cannot read the file":                            {"svc/news.example/acl.txt": "-", "svc/news.example/acl.txt/a": ""},
		"server.xml:2: Server/Host/Name: also on line 1, with another value":        {"server.xml": "<Server><Host><Name>a</Name>\n<Name>b</Name></Host></Server>"},
		`Options/AccessControl: expected ON or OFF, got "0N"`:                       installation("", "<Options><AccessControl>0N</AccessControl></Options>", ""),
		`Options/BypassGetRequest: expected`:                                        installation("", "<Options><BypassGetRequest>0N</BypassGetRequest></Options>", ""),
		`@Default: expected Allow or Deny, got "Denny"`:                             installation("", `<Options><AccessControl Default="Denny"/></Options>`, ""),
	} {
		f := fixture(t)
		for path, content := range change {
			f[path] = content
			if content == "-" {
				delete(f, path)
			}
		}
		if _, err := Import(f.write(t)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
	empty := t.TempDir()
	for dir, want := range map[string]string{empty: "vhosts.xml: not found in " + empty, empty + "/none": "none: cannot read the directory"} {
		if _, err := Import(dir); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestWhatANodeWouldRefuseIsTracedToItsLine(t *testing.T) {
	f := installation("", "", "<Origin>\n\n<Address>ftp://192.0.2.2</Address></Origin>")
	result, err := Import(f.write(t))
	if err != nil {
		t.Fatal(err)
	}
	if got := result.Errors.Error(); !strings.HasPrefix(got, "vhosts.xml:3: vhosts[0].origin.addresses[1]: expected") {
		t.Error(got)
	}
}

func TestAnAccessOrBypassLineIsNeverDropped(t *testing.T) {
	f := installation("", "", "<Options><AccessControl>ON</AccessControl></Options>").
		with("acl.txt", "/a, deny\n$IP[KP], deny\n$IP[CN], deny").with("bypass.txt", "\n$COUNTRY[a]")
	f["server.xml"] = "<Server><Host><ServiceAccess>\n<Deny>KOR</Deny></ServiceAccess></Host></Server>"
	result, err := Import(f.write(t))
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"acl.txt:2: ", "acl.txt:3: ", "bypass.txt:2: "} {
		if !strings.Contains(result.Errors.Error(), "svc/a.example/"+want) {
			t.Errorf("want %q in\n%v", want, result.Errors)
		}
	}
	if !strings.Contains(result.Errors.Error(), "server.xml:2: ") {
		t.Errorf("ServiceAccess is not in\n%v", result.Errors)
	}
	if !strings.Contains(string(result.YAML), "# REWRITE OR REMOVE, or no node will start: $IP[KP], deny\n") {
		t.Errorf("got\n%s", result.YAML)
	}
}

func FuzzImport(f *testing.F) {
	site := fixture(f)
	f.Add(site["server.xml"], site["vhosts.xml"], site["svc/news.example/acl.txt"])
	f.Add("<Server/>", `<Vhosts><Vhost Name="news.example"><Origin><Address>a</Address></Origin></Vhost></Vhosts>`, "/a\u2028b: #\n$x\u0085y")
	f.Fuzz(func(t *testing.T, server, vhosts, lines string) {
		changed := files{"server.xml": server, "vhosts.xml": vhosts, "svc/news.example/acl.txt": lines, "svc/news.example/bypass.txt": lines}
		result, err := Import(changed.write(t))
		if err != nil {
			return
		}
		for _, m := range result.Errors {
			if m.Key == "" || m.File == "" || strings.Contains(m.Problem, "unknown key") {
				t.Fatalf("%v\n%s", m, result.YAML)
			}
		}
	})
}
