package purge

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"tiercache/tier/text"
)

const maxListDepth = 16

var (
	errCutShort  = errors.New("the list is cut short")
	listMethods  = []string{"", "purge", "expire", "hardpurge"}
	listCommands = []Command{Purge, Purge, Expire, HardPurge}
)

// syncList is a published purge list.
type syncList struct {
	command Command
	items   []string
}

// parseList reads all of a list or none of it.
func parseList(data []byte) (syncList, error) {
	document, err := text.DecodeDeclared(data)
	if err != nil {
		return syncList{}, err
	}
	if strings.TrimSpace(document) == "" {
		return syncList{}, errors.New("the list is empty")
	}
	decoder := text.XML(document)
	r := listReader{list: syncList{command: Purge}}
	for {
		// Raw tokens, since the strict ones would refuse a list that ends in <STON>.
		token, err := decoder.RawToken()
		switch {
		case errors.Is(err, io.EOF) && r.ended && r.stray && len(r.list.items) == 0:
			return syncList{}, errors.New("the list has text, but none of it is in <STON><Body><Item>")
		case errors.Is(err, io.EOF) && r.ended:
			return r.list, nil
		case errors.Is(err, io.EOF):
			return syncList{}, errCutShort
		case err == nil:
			err = r.take(token)
		}
		if err != nil {
			return syncList{}, err
		}
	}
}

type listReader struct {
	list    syncList
	open    []string // the elements that we are in, in lower case
	content []byte
	hasBody bool
	stray   bool // it has text outside <Meta> and the items
	ended   bool
}

func (r *listReader) take(token xml.Token) error {
	switch t := token.(type) {
	case xml.StartElement:
		return r.enter(strings.ToLower(t.Name.Local))
	case xml.EndElement:
		return r.leave(strings.ToLower(t.Name.Local))
	case xml.CharData:
		if len(r.open) == 0 && strings.TrimSpace(string(t)) != "" {
			return errors.New("the list is not XML: it has text outside <STON>")
		}
		if path := strings.Join(r.open, "/") + "/"; path != "ston/body/item/" && !strings.HasPrefix(path, "ston/meta/") {
			r.stray = r.stray || text.Trim(string(t)) != ""
		}
		r.content = append(r.content, t...)
	}
	return nil
}

func (r *listReader) enter(name string) error {
	switch {
	case r.ended:
		return errors.New("the list goes on after its end")
	case len(r.open) == 0 && name != "ston":
		return fmt.Errorf("the list begins with <%.40s> and not <STON>", name)
	case len(r.open) == 1 && name == "ston" && r.hasBody:
		r.open, r.ended = nil, true
	case len(r.open) == maxListDepth:
		return errors.New("the list is nested too deeply")
	default:
		r.open, r.content = append(r.open, name), r.content[:0]
	}
	return nil
}

func (r *listReader) leave(name string) error {
	if len(r.open) == 0 || r.open[len(r.open)-1] != name {
		return fmt.Errorf("the list closes <%.40s>, which is not open", name)
	}
	content := text.Trim(string(r.content))
	switch strings.Join(r.open, "/") {
	case "ston":
		r.ended = true
	case "ston/body":
		r.hasBody = true
	case "ston/body/item":
		r.list.items = append(r.list.items, content)
	case "ston/meta/method":
		method := slices.Index(listMethods, strings.ToLower(content))
		if method < 0 {
			return fmt.Errorf("the list's method is %.40q; expected Purge, HardPurge or Expire", content)
		}
		r.list.command = listCommands[method]
	}
	r.open, r.content = r.open[:len(r.open)-1], r.content[:0]
	return nil
}

// itemTargets reads an item as a typed line, or several. Nobody is there to correct one that is in doubt,
// so that is taken as it stands, like a parameter; and if its words are all targets, they are taken too.
func itemTargets(item string, sites Sites) (targets []string, doubt error) {
	for _, line := range text.Lines(item) {
		read, err := text.Targets(line)
		if err != nil {
			line, _ = text.CutComment(line)
			read, doubt = splitList(line), err
			if words := strings.Fields(line); len(words) > 1 && !slices.ContainsFunc(words, func(word string) bool { return !namesSite(word, sites) }) {
				read = append(read, words...)
			}
		}
		for _, target := range read {
			targets = append(targets, asTarget(target))
		}
	}
	return targets, doubt
}

// namesSite asks for a dot in the host, since a default vhost takes any word for one.
func namesSite(target string, sites Sites) bool {
	host, _, err := splitTarget(target)
	_, found := sites.Site(host)
	return err == nil && found && strings.Contains(host, ".")
}

// asTarget turns an item that names a directory into its tree.
func asTarget(item string) string {
	if _, path, err := splitTarget(item); err == nil && path != "/" && strings.HasSuffix(path, "/") && !strings.Contains(path, "?") {
		return item + "*"
	}
	return item
}
