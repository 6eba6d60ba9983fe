package purge

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// Command is one of the four kinds of invalidation. The numbers are journalled and sent between nodes.
type Command uint8

// The commands.
const (
	Purge Command = iota + 1
	Expire
	ExpireAfter
	HardPurge
)

var commandNames = [...]string{Purge: "purge", Expire: "expire", ExpireAfter: "expireafter", HardPurge: "hardpurge"}

func (c Command) String() string {
	if c == 0 || int(c) >= len(commandNames) {
		return strconv.Itoa(int(c))
	}
	return commandNames[c]
}

const (
	defaultAfter = 86400 * time.Second
	maxAfter     = 100 * 365 * 24 * time.Hour
)

// Call is what a user asks for.
type Call struct {
	Command Command
	Targets []string // each may be a list
	Raw     []string // lists that came unencoded, and so name both themselves and their decoded forms
	Literal bool     // each of Targets is one URL, in which | is only a character
	Tags    []string
	Vhost   string // narrows Tags, and is the host of a target that has none
	After   time.Duration
}

// Refusal is a call that is not carried out, in any part.
type Refusal struct {
	Status int
	Reason string
}

func (r *Refusal) Error() string { return r.Reason }

func malformed(format, quoted string) *Refusal {
	if len(quoted) > 200 {
		quoted = quoted[:200] + "..."
	}
	return &Refusal{http.StatusBadRequest, fmt.Sprintf(format, quoted)}
}

// ParseCall reads the parameters of a call, as they came in a query and a body.
func ParseCall(command Command, sources ...string) (Call, error) {
	call := Call{Command: command}
	if command == ExpireAfter {
		call.After = defaultAfter
	}
	for _, parameters := range sources {
		if err := call.read(parameters); err != nil {
			return Call{}, err
		}
	}
	if len(call.Targets)+len(call.Raw)+len(call.Tags) == 0 {
		return Call{}, &Refusal{http.StatusBadRequest, "url= or tag= is missing"}
	}
	return call, nil
}

func (c *Call) read(parameters string) error {
	for parameters != "" {
		parameter, rest, _ := strings.Cut(parameters, "&")
		name, encoded, _ := strings.Cut(parameter, "=")
		if name == "url" && strings.Contains(encoded, "/") {
			c.Raw = append(c.Raw, parameters[len("url="):])
			break
		}
		value, err := url.QueryUnescape(encoded)
		if err != nil {
			return malformed("%q is not properly encoded", parameter)
		}
		if err := c.set(name, value); err != nil {
			return err
		}
		parameters = rest
	}
	return nil
}

// set passes over names that it does not know, such as those that scripts add to get past a proxy.
func (c *Call) set(name, value string) error {
	switch name {
	case "url":
		c.Targets = append(c.Targets, value)
	case "tag":
		tags := splitList(value)
		if len(tags) == 0 {
			return &Refusal{http.StatusBadRequest, "tag= is empty"}
		}
		c.Tags = append(c.Tags, tags...)
	case "vhost":
		c.Vhost = value
	case "sec":
		seconds, err := strconv.ParseUint(value, 10, 32)
		if after := time.Duration(seconds) * time.Second; c.Command == ExpireAfter {
			c.After = after
			if err != nil || after == 0 || after > maxAfter {
				return malformed("sec=%q: expected a whole number of seconds above 0", value)
			}
		}
	}
	return nil
}

// splitList cuts at | and at line ends, and drops what is blank.
func splitList(list string) []string {
	var items []string
	for item := range strings.FieldsFuncSeq(list, func(r rune) bool { return r == '|' || r == '\n' || r == '\r' }) {
		item = strings.Trim(item, " \t")
		if item != "" {
			items = append(items, item)
		}
	}
	return items
}
