package purge

import "strings"

// radix is a tree of values by text, which finds those whose text begins another.
type radix[V any] struct {
	label    string // the text between the parent's and this node's
	initials string // of the children's labels
	children []*radix[V]
	value    V
}

// at returns the value of a text, which it adds if need be.
func (n *radix[V]) at(text string) *V {
	for text != "" {
		i := strings.IndexByte(n.initials, text[0])
		if i < 0 {
			i = len(n.children)
			n.initials, n.children = n.initials+text[:1], append(n.children, &radix[V]{label: text})
		}
		child, shared := n.children[i], 1
		for shared < min(len(text), len(child.label)) && text[shared] == child.label[shared] {
			shared++
		}
		if shared < len(child.label) {
			child.label = child.label[shared:]
			n.children[i] = &radix[V]{label: text[:shared], initials: child.label[:1], children: []*radix[V]{child}}
		}
		n, text = n.children[i], text[shared:]
	}
	return &n.value
}

// next steps to the child whose label begins text, and gives nil if there is none.
func (n *radix[V]) next(text string) (child *radix[V], rest string) {
	if text == "" {
		return nil, ""
	}
	i := strings.IndexByte(n.initials, text[0])
	if i < 0 || !strings.HasPrefix(text, n.children[i].label) {
		return nil, ""
	}
	return n.children[i], text[len(n.children[i].label):]
}
