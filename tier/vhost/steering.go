package vhost

import (
	"slices"
	"strings"

	"tiercache/tier/header"
	"tiercache/tier/key"
	"tiercache/tier/rules"
)

// Steering is how a vhost's header rules let a client influence what the origin
// is sent. The cache treats a field that a rule copies as it would the client's own.
type Steering struct {
	edits []rules.RequestEdit
	// Credentials are the fields that rules make from a credential, or into one.
	Credentials []string
	// CopiesEncoding says that a rule makes Accept-Encoding from the client's fields.
	CopiesEncoding bool
	// ForParents lists the fields of ImpliedVary that are written before a parent gets the request.
	ForParents string
	// ForParentsByQuery is the same for a request that a rule tells apart from its key's URL.
	ForParentsByQuery string
}

func newSteering(o *Options) Steering {
	s := Steering{edits: o.Headers.RequestEdits()}
	credentials := append([]string{"Authorization", "Cookie"}, o.TTL.CredentialHeaders...)
	isCredential := func(name string) bool { return header.Field{Name: name}.ReadsAsAny(credentials) }
	// Twice, since a $ORGREQ rule may copy what a $REQ rule further down has made.
	for _, edit := range slices.Concat(s.edits, s.edits) {
		if len(edit.Copies) == 0 {
			continue
		}
		if isCredential(edit.Name) || slices.ContainsFunc(edit.Copies, isCredential) {
			s.Credentials, credentials = append(s.Credentials, edit.Name), append(credentials, edit.Name)
		}
		s.CopiesEncoding = s.CopiesEncoding || strings.EqualFold(edit.Name, key.AcceptEncoding)
	}
	own := Steering{edits: slices.DeleteFunc(slices.Clone(s.edits), func(edit rules.RequestEdit) bool { return edit.ForOrigin })}
	s.ForParents = key.WidenVary("", own.ImpliedVary(""))
	s.ForParentsByQuery = s.ForParents
	for _, edit := range own.edits {
		if edit.ByQuery {
			s.ForParentsByQuery = key.WidenVary(s.ForParentsByQuery, []string{strings.ToLower(edit.Name)})
		}
	}
	return s
}

// Writes reports whether a field is, to the letter, one that a rule writes. It is then the operator's, not a client's.
func (s *Steering) Writes(f header.Field) bool {
	return slices.ContainsFunc(s.edits, func(edit rules.RequestEdit) bool { return f.Is(edit.Name) && f.Value == edit.Constant })
}

// VaryForPeer lists what selects a variant among the things that a peer without the vhost's header rules can see.
func (v *Vhost) VaryForPeer(vary string) string {
	names := slices.AppendSeq(slices.Clone(v.Key.Headers), key.VaryNames(vary))
	if len(v.Key.Cookies) > 0 {
		names = append(names, "cookie")
	}
	for _, name := range names {
		inputs, _ := v.Headers.OriginInputs(name)
		vary = key.WidenVary(vary, inputs)
	}
	return vary
}

// ImpliedVary lists, in lower case, the fields that a response varies by whether or not its Vary says so.
// An origin that takes a field for the operator's has no reason to name it.
func (s *Steering) ImpliedVary(vary string) []string {
	var names []string
	for _, edit := range s.edits {
		written := header.Field{Name: edit.Name}
		implied := edit.Conditional && edit.Constant != ""
		if len(edit.Copies) > 0 {
			implied = edit.FromURL || written.NamesTarget() || written.ReadsAsAny(header.MethodOverrides)
			for name := range key.VaryNames(vary) {
				implied = implied || header.Field{Name: name}.ReadsAsAny(edit.Copies)
			}
		}
		if implied {
			names = append(names, strings.ToLower(edit.Name))
		}
	}
	return names
}
