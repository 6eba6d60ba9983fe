package message

import (
	"crypto/rand"
	"strconv"
	"strings"

	"tiercache/tier/header"
)

// Node is this node as messages name it.
type Node struct {
	Name       string
	HasParents bool   // it is a child in a cluster
	Member     string // in Cache-Status
	Via        string // in a response's Via
	loopToken  string // in a request's Via; unique to the process, since names need not be
}

// NewNode derives the forms of a name.
func NewNode(name string, hasParents bool) *Node {
	return &Node{
		Name: name, HasParents: hasParents, Member: statusMember(name), Via: "1.1 " + pseudonym(name),
		loopToken: "(tiercache " + rand.Text()[:12] + ")",
	}
}

// HasForwarded reports whether a request has been through this process before.
func (n *Node) HasForwarded(request header.List) bool {
	return strings.Contains(request.Joined("Via"), n.loopToken)
}

// pseudonym makes a name into a token.
func pseudonym(name string) string {
	return strings.Map(func(r rune) rune {
		if header.ValidName(string(r)) {
			return r
		}
		return '_'
	}, name)
}

// statusMember gives a name as a Structured Fields token where it is one, else as a string.
func statusMember(name string) string {
	token := pseudonym(name)
	if token != "" && 'a' <= token[0]|0x20 && token[0]|0x20 <= 'z' {
		return token
	}
	return strconv.Quote(token)
}
