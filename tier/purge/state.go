package purge

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"tiercache/store"
)

// FormatVersion is the version of the journal's files that this release reads and writes.
const FormatVersion = 1

const stateName = "state.json"

// state is what the journal knows besides its entries. It is replaced whole.
type state struct {
	Format   int       `json:"format"`
	Identity string    `json:"identity"`
	Base     uint64    `json:"base"`  // the first position of the latest run
	Alive    time.Time `json:"alive"` // when the node was last running

	// The journal has followed its cluster from Since, and up to Current had missed nothing that it knew of.
	Since   time.Time `json:"since"`
	Current time.Time `json:"current"`
	Met     time.Time `json:"met,omitzero"`    // before this it had no peers
	Alone   bool      `json:"alone,omitempty"` // it has since run without a cluster

	Lineage  []uint64 `json:"lineage,omitempty"`
	Disowned uint64   `json:"disowned,omitempty"` // entries up to this position are offered to no peer
	Spared   uint64   `json:"spared,omitempty"`   // but for this issuer's

	MissingUpTo uint64     `json:"unvouched"` // entries up to this position may be missing
	Pruned      []progress `json:"floors"`    // how far each issuer's entries have been pruned
	Forgotten   uint64     `json:"forgotten"` // issuers up to this one may have been dropped from Pruned

	Doubted uint64 `json:"doubted,omitempty"` // what was fetched before this position is doubtful for good

	Keys       []siteKeys `json:"keys,omitempty"`
	KeyChanges []uint64   `json:"key_changes,omitempty"` // the positions at which Keys changed

	Peers            []knownPeer       `json:"peers"`
	ForgottenMembers []forgottenMember `json:"forgotten_members,omitempty"`
	Sync             syncState         `json:"sync"`
}

type knownPeer struct {
	Name    string `json:"name"`
	Address string `json:"address"`
	Role    string `json:"role"`
	Left    bool   `json:"left,omitempty"`

	// These are zero, and stand for Current, but for a member that was learnt of before catching up.
	Needed  time.Time `json:"needed,omitzero"` // how far back its journal has to go
	Seen    time.Time `json:"seen,omitzero"`   // when it is last known to have joined, or to have been there
	justMet bool      // in this run, so nothing is known that it could have lost
}

type syncState struct {
	List         uint64 `json:"list,string"` // a hash, since the URL may hold a password
	LastModified string `json:"last_modified"`
}

func unknownFormat(path string, version int) error {
	return fmt.Errorf("%s has format version %d, and this release reads only version %d", path, version, FormatVersion)
}

// readState gives the zero state when there is no file.
func readState(dir string) (state, error) {
	path := filepath.Join(dir, stateName)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return state{}, nil
	} else if err != nil {
		return state{}, err
	}
	var s state
	err = json.Unmarshal(data, &s)
	if s.Format != 0 && s.Format != FormatVersion {
		return state{}, unknownFormat(path, s.Format)
	}
	if err != nil || s.Format == 0 || s.Identity == "" {
		return state{}, fmt.Errorf("%s is damaged; remove it to start with an empty cache", path)
	}
	return s, nil
}

func (s *state) write(dir string) error {
	data, err := json.MarshalIndent(s, "", " ")
	if err != nil {
		return err
	}
	return store.ReplaceFile(filepath.Join(dir, stateName), data, 0o640)
}

// update changes the state and saves it, with the time.
func (j *Journal) update(change func(*state)) error {
	j.saving.Lock()
	defer j.saving.Unlock()
	change(&j.state)
	j.state.Alive, j.state.Doubted = time.Now(), j.doubted.Load()
	if j.caughtUp.Load() && !j.state.Alone {
		j.state.Current = j.state.Alive
	}
	return j.reserve.Load().WithRoom(func() error { return j.state.write(j.dir) })
}

func (j *Journal) readState() state {
	j.saving.Lock()
	defer j.saving.Unlock()
	return j.state
}
