package purge

import (
	"net/http"
	"strings"

	"tiercache/tier/key"
)

// scope is how much a target names.
type scope uint8

const (
	scopeOne scope = iota
	scopePattern
	scopeRoot
)

func scopeOf(path string) scope {
	switch {
	case !strings.Contains(path, "*"):
		return scopeOne
	case strings.TrimRight(path, "*") == "/":
		return scopeRoot
	}
	return scopePattern
}

// scopeUnder allows for key settings that widen a pattern, as from /*?page=2 to /*.
func scopeUnder(keys *key.Options, path string) scope {
	widest := scopeOf(path)
	if widest == scopePattern {
		for _, form := range keys.Patterns(path) {
			widest = max(widest, scopeOf(form))
		}
	}
	return widest
}

// Allows reports whether the vhost's guards let a command name a path.
func (p *Policy) Allows(command Command, path string, keys *key.Options) bool {
	_, err := p.govern(command, scopeUnder(keys, path))
	return err == nil
}

// govern applies a vhost's guards and modes to a command.
func (p *Policy) govern(asked Command, s scope) (Command, error) {
	if s == scopeRoot && asked != HardPurge {
		only := RootExpireOnly
		if asked == Purge {
			only = RootPurgeOnly
		}
		if p.RootPurgeExpire != RootOn && p.RootPurgeExpire != only {
			return 0, &Refusal{http.StatusForbidden, "purge.root_purge_expire does not let this command name a whole vhost"}
		}
	}
	command := asked
	switch {
	case asked != Purge:
	case p.Purge2Expire == ExpireAll, p.Purge2Expire == ExpirePattern && s != scopeOne, p.Purge2Expire == ExpireRoot && s == scopeRoot:
		command = Expire
	case p.Mode == ModeHard:
		command = HardPurge
	}
	if s == scopeRoot && command == HardPurge && !p.RootHardPurge {
		return 0, &Refusal{http.StatusForbidden, "purge.root_hard_purge does not let a hard purge name a whole vhost"}
	}
	return command, nil
}
