package ston

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"

	"tiercache/tier/text"
)

// element is an XML element, or an attribute, whose name then begins with @.
// Looking one up marks it as used; what stays unused is reported.
type element struct {
	name     string
	text     string // trimmed
	at       place
	textLine int // where text begins
	offset   int // how much of its parent's text comes before it
	parent   *element
	children []*element
	used     bool
}

const deepestElement = 32

func (im *importer) readXML(top *folder, name, rootName string) *element {
	file := im.take(top, name)
	if file == "" {
		if top != nil {
			im.fail(place{file: name}, "", "not found in %s; name the directory that holds server.xml and vhosts.xml", im.dir)
		}
		return nil
	}
	lines, ok := im.readLines(file)
	if !ok {
		return nil
	}
	document, problem := parseXML(file, strings.Join(lines, "\n"))
	switch {
	case problem != nil:
		im.fail(place{file, problem.Line}, "", "not valid XML: %s", problem.Cause)
	case len(document.children) == 0:
		im.fail(place{file, 1}, "", "expected <%s>, found no element", rootName)
	case !strings.EqualFold(document.children[0].name, rootName):
		im.fail(document.children[0].at, "", "expected <%s>, found <%s>", rootName, document.children[0].name)
	case len(document.children) > 1:
		im.fail(document.children[1].at, "", "expected nothing after </%s>", rootName)
	default:
		root := document.children[0]
		root.parent = nil
		return root
	}
	return nil
}

// parseXML lets pass a bare & and an end tag in another letter case, as files edited by hand have them.
func parseXML(file, content string) (*element, *text.Error) {
	decoder := text.XML(content)
	open, texts := []*element{{}}, [][]byte{nil}
	for {
		line, _ := decoder.InputPos()
		token, err := decoder.RawToken()
		last := len(open) - 1
		current := open[last]
		switch syntax, isSyntax := errors.AsType[*xml.SyntaxError](err); {
		case isSyntax:
			return nil, &text.Error{Line: syntax.Line, Cause: syntax.Msg}
		case errors.Is(err, io.EOF) && last == 0:
			return current, nil
		case errors.Is(err, io.EOF):
			return nil, &text.Error{Line: current.at.line, Cause: fmt.Sprintf("<%s> is never closed", current.name)}
		case err != nil:
			return nil, &text.Error{Line: line, Cause: err.Error()}
		}
		switch token := token.(type) {
		case xml.StartElement:
			if last == deepestElement {
				return nil, &text.Error{Line: line, Cause: "elements are nested too deeply"}
			}
			child := current.add(token, place{file, line})
			child.offset = len(texts[last])
			open, texts = append(open, child), append(texts, nil)
		case xml.CharData:
			if blank := len(token) - len(bytes.TrimLeft(token, " \t\n")); current.textLine == 0 && blank < len(token) {
				current.textLine = line + bytes.Count(token[:blank], []byte("\n"))
			}
			texts[last] = append(texts[last], token...)
		case xml.EndElement:
			if last == 0 {
				return nil, &text.Error{Line: line, Cause: fmt.Sprintf("</%s> closes nothing", token.Name.Local)}
			}
			if !strings.EqualFold(token.Name.Local, current.name) {
				return nil, &text.Error{Line: line, Cause: fmt.Sprintf("expected </%s> for line %d, found </%s>", current.name, current.at.line, token.Name.Local)}
			}
			current.setText(string(texts[last]))
			open, texts = open[:last], texts[:last]
		}
	}
}

// setText trims the text, and moves the offsets of the children with it.
func (e *element) setText(written string) {
	e.text = text.Trim(written)
	cut := strings.Index(written, e.text)
	for _, child := range e.children {
		child.offset = min(max(child.offset-cut, 0), len(e.text))
	}
}

func (e *element) add(start xml.StartElement, at place) *element {
	child := &element{name: start.Name.Local, at: at, parent: e}
	for _, attribute := range start.Attr {
		if attribute.Name.Space == "" && attribute.Name.Local != "xmlns" {
			child.children = append(child.children, &element{name: "@" + attribute.Name.Local, text: text.Trim(attribute.Value), at: at, textLine: at.line, parent: child})
		}
	}
	e.children = append(e.children, child)
	return child
}

// all finds what a path such as Options/TTL/@Priority names, in any letter case. The path "." is e itself.
func (e *element) all(path string) []*element {
	if path == "." {
		return []*element{e}
	}
	name, rest, deeper := strings.Cut(path, "/")
	var found []*element
	for _, child := range e.children {
		if !strings.EqualFold(child.name, name) {
			continue
		}
		child.used = true
		if deeper {
			found = append(found, child.all(rest)...)
		} else {
			found = append(found, child)
		}
	}
	return found
}

// filled is all, less what is empty.
func (e *element) filled(path string) []*element {
	var found []*element
	for _, candidate := range e.all(path) {
		if candidate.text != "" {
			found = append(found, candidate)
		}
	}
	return found
}

// one finds a single value, and is nil where it is missing or empty.
func (im *importer) one(e *element, path string) *element {
	found := e.filled(path)
	if len(found) == 0 {
		return nil
	}
	for _, again := range found[1:] {
		if !strings.EqualFold(again.text, found[0].text) {
			im.fail(again.at, again.path(), "also on line %d, with another value; remove the one that is not meant", found[0].at.line)
		}
	}
	return found[0]
}

// is compares a keyword. The element may be nil.
func (e *element) is(keyword string) bool { return e != nil && strings.EqualFold(e.text, keyword) }

func (e *element) path() string {
	if e.parent == nil {
		return e.name
	}
	return e.parent.path() + "/" + e.name
}

// leaveOut reports e, and with it all that it holds.
func (im *importer) leaveOut(e *element, format string, args ...any) {
	im.note(e.at, e.path(), "left out: "+format, args...)
	e.children = nil
}

// reportUnused does not quote values, which may be passwords.
func (im *importer) reportUnused(e *element) {
	for _, child := range e.children {
		if child.used {
			im.reportUnused(child)
		} else if hint := hints[strings.ToLower(child.name)]; hint != "" {
			im.leaveOut(child, "%s", hint)
		} else {
			im.leaveOut(child, "no equivalent")
		}
	}
}

// hints are for elements whose job tiercache does in another way.
var hints = map[string]string{
	"https":                "set tls.listen and tls.certificates",
	"log":                  "set log.access, log.origin and log.dns",
	"urlrewrite":           "URLs are NOT rewritten before a vhost is chosen; origin.url_rewrite changes what the origin is asked for",
	"varyheader":           "every field that the origin's Vary names is obeyed",
	"bypassnocacherequest": "write the bypass rule $HEADER[Cache-Control: *no-cache*], bypass",
	"serveraccesscontrol":  "its addresses are NOT refused until you write them as access.rules",
}
