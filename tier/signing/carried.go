package signing

import (
	"slices"
	"strings"

	"tiercache/store/bytesview"
	"tiercache/tier/header"
)

// maxTokens is how many of a request's tokens are checked. A browser may have a cookie for each of several paths.
const maxTokens = 4

// Carried is the tokens of a request, and the memory for what is left without them. It can be reused.
type Carried struct {
	tokens [maxTokens]string
	count  int
	text   []byte
}

// Reset keeps the memory.
func (c *Carried) Reset() { *c = Carried{text: c.text[:0]} }

// Tokens lists those that were taken.
func (c *Carried) Tokens() []string { return c.tokens[:c.count] }

// TakeFromURL returns a URL without the parameter. The result may borrow from c.
func (c *Carried) TakeFromURL(url, param string) string { return c.fromURL(url, param, true) }

func (c *Carried) fromURL(url, param string, keep bool) string {
	path, query, _ := strings.Cut(url, "?")
	if !strings.Contains(query, param) {
		return url
	}
	start := len(c.text)
	c.text = append(append(c.text, path...), '?')
	if c.appendOthers(query, "&", param, keep) == 0 {
		return path
	}
	return bytesview.String(c.text[start:])
}

// TakeFromFields removes the cookie, and the parameter from Referer, in place.
func (c *Carried) TakeFromFields(fields header.List, param string) header.List {
	emptied := false
	for i, f := range fields {
		switch {
		case f.Is("Referer"):
			fields[i].Value = c.fromURL(f.Value, param, false)
		case f.Is("Cookie") && strings.Contains(f.Value, param):
			start := len(c.text)
			c.appendOthers(f.Value, ";", param, true)
			fields[i].Value = strings.TrimLeft(bytesview.String(c.text[start:]), " ")
			emptied = emptied || fields[i].Value == ""
		}
	}
	if emptied {
		return slices.DeleteFunc(fields, func(f header.Field) bool { return f.Is("Cookie") && f.Value == "" })
	}
	return fields
}

// appendOthers copies the members of a list that are not the token, and says how many those are.
func (c *Carried) appendOthers(list, separator, param string, keep bool) (others int) {
	for member := range strings.SplitSeq(list, separator) {
		value, isToken := cutName(strings.TrimLeft(member, " \t"), param)
		switch {
		case isToken && keep && c.count < maxTokens:
			c.tokens[c.count], c.count = strings.Trim(value, `" `), c.count+1
		case isToken:
		case others == 0:
			c.text, others = append(c.text, member...), 1
		default:
			c.text, others = append(append(c.text, separator...), member...), others+1
		}
	}
	return others
}

// WithoutToken is the URL as a key has it. param is "" where there are no tokens.
func WithoutToken(url, param string) string {
	if param == "" {
		return url
	}
	return new(Carried).fromURL(url, param, false)
}

// Add takes tokens that came by another way than the URL and the cookies.
func (c *Carried) Add(tokens []string) { c.count += copy(c.tokens[c.count:], tokens) }
