package message

import (
	"cmp"

	"tiercache/tier/peerproto"
	"tiercache/tier/vhost"
)

// Peer is what the node that sent a request means by it, where that is not what this node would.
// It is zero for a client's request, and for a peer that has our settings.
type Peer struct {
	// OtherKey: it wants an object that our key does not name. That is fetched for it, and not stored here.
	OtherKey bool
	// Spread: the key is another parent's, so the response is fetched for it, and not stored here.
	Spread bool
	// CoarserKey: its key does not tell apart what ours does, so it must not store what it gets.
	CoarserKey bool
	// OtherPurges: a purge may take keys there that it does not take here, so what is older than the latest is revalidated for it.
	OtherPurges bool
	// OtherEdits: it lacks our header rules, and has to be told what selects the variant.
	OtherEdits bool
	// Steered lists the fields that its own header rules vary by, if it has others than ours.
	Steered string
	// OtherBypass: it may not have applied our bypass rules.
	OtherBypass bool
	// Credentials: it sees some, in a field that our settings may not list.
	Credentials bool

	// Its key's URL and what it would ask the origin for. They are "" for a peer that does not say.
	KeyURL, FetchURL string
}

// Compare holds what a peer says against the vhost's settings. BuildKey then compares the keys' URLs.
func Compare(v *vhost.Vhost, said *peerproto.Request, target string) Peer {
	p := Peer{Credentials: said.Credentials, Spread: said.Spread}
	if said.Meaning == "" {
		// The first release has none of the settings that Copies stands for, and says nothing of the others.
		p.CoarserKey, p.OtherBypass = v.Meaning.Copies != 0, true
		return p
	}
	p.KeyURL, p.FetchURL = cmp.Or(said.KeyURL, target), cmp.Or(said.FetchURL, said.KeyURL, target)
	if said.Meaning == v.MeaningText {
		return p
	}
	ours, theirs := v.Meaning, peerproto.ParseMeaning(said.Meaning)
	// Under whole_client_request our entry may be the response to a URL that the peer tells apart from this one.
	p.OtherKey = theirs.Copies != ours.Copies && theirs.Copies != 0 || v.Origin.WholeClientRequest && theirs.URLs != ours.URLs
	// A response that is the same for every Host must not be stored as one Host's own, either.
	p.CoarserKey = theirs.Copies != ours.Copies && ours.Copies != 0 || theirs.ByHost && !ours.ByHost
	p.OtherPurges = theirs.URLs != ours.URLs || theirs.Hosts != ours.Hosts || theirs.Others != ours.Others
	p.OtherEdits, p.OtherBypass = theirs.Edits != ours.Edits, theirs.Bypass != ours.Bypass
	if p.OtherEdits {
		p.Steered = said.Steered
	}
	return p
}
