package text

import (
	"fmt"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"
)

// invisible holds for white space, and for what shows as nothing: text from a web page or a chat has such characters.
func invisible(c rune) bool {
	if c < utf8.RuneSelf {
		return c <= ' ' || c == 0x7f
	}
	const brailleBlank = '\u2800'
	return c == brailleBlank || unicode.In(c, unicode.White_Space, unicode.Cc, unicode.Cf, unicode.Other_Default_Ignorable_Code_Point)
}

// Trim drops white space and invisible characters from both ends.
func Trim(s string) string { return strings.TrimFunc(s, invisible) }

// CutComment takes a typed line apart. The content is trimmed, and empty for a line that says nothing.
//
// A comment begins with # or // after white space, outside [brackets]. Where a field begins, //host and #NAME
// are values, so the mark needs white space after it too; but a line that begins with # is always a comment.
func CutComment(line string) (content, comment string) {
	line = Trim(line)
	depth, afterSpace, fieldBegins := 0, true, true
	for i, c := range line {
		if rest, marked := cutMark(line[i:]); marked && afterSpace && depth == 0 {
			next, _ := utf8.DecodeRuneInString(rest)
			if !fieldBegins || rest == "" || invisible(next) || i == 0 && c == '#' {
				return Trim(line[:i]), rest
			}
		}
		afterSpace = invisible(c)
		fieldBegins = c == ',' || fieldBegins && afterSpace
		if c == '[' {
			depth++
		} else if c == ']' && depth > 0 {
			depth--
		}
	}
	return line, ""
}

func cutMark(s string) (rest string, marked bool) {
	if rest, marked = strings.CutPrefix(s, "#"); marked {
		return rest, true
	}
	return strings.CutPrefix(s, "//")
}

// CheckVisible refuses every invisible character but a plain space. It does not quote s, which may be a secret.
func CheckVisible(s string) error {
	for _, c := range s {
		if c != ' ' && invisible(c) {
			return fmt.Errorf("found %s; remove it", nameOf(c))
		}
	}
	return nil
}

// CheckURL refuses a URL or a pattern with white space or an invisible character, which would most likely match nothing.
func CheckURL(s string) error {
	for i, c := range s {
		if invisible(c) {
			return fmt.Errorf("found %s after %.200q; if that is part of the URL, write it as %s", nameOf(c), s[:i], url.PathEscape(string(c)))
		}
	}
	return nil
}

func nameOf(c rune) string {
	switch c {
	case ' ':
		return "a space"
	case '\t':
		return "a tab"
	}
	return fmt.Sprintf("the invisible character %U", c)
}
