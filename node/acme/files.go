package acme

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/rs/zerolog"

	"tiercache/store"
)

// files is the directory of records, one to a file, for the owner alone.
type files struct {
	dir     string
	writing sync.Mutex // taken before Manager.mu
}

func (f *files) path(r *record) string {
	const longest = 200
	title, _, _ := strings.Cut(r.Name, ":")
	sum := sha256.Sum256([]byte(r.Directory + " " + r.Name))
	return filepath.Join(f.dir, fmt.Sprintf("%s-%x.json", title[:min(len(title), longest)], sum[:6]))
}

// load passes over what it cannot use: the other members, or the authority, make up for it.
func (f *files) load(log zerolog.Logger) map[slot]*record {
	records := map[slot]*record{}
	entries, err := os.ReadDir(f.dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		log.Error().Err(err).Msg("cannot read the stored certificates")
	}
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) != ".json" {
			continue
		}
		path := filepath.Join(f.dir, entry.Name())
		r, err := readRecord(path)
		if err != nil {
			log.Error().Err(err).Str("file", path).Msg("cannot use a stored certificate or account")
		} else if r.Obtained > records[r.slot()].stamp() {
			records[r.slot()] = r
		}
	}
	return records
}

func readRecord(path string) (*record, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	r := new(record)
	if json.Unmarshal(text, r) != nil && r.Format <= recordFormat {
		return nil, errors.New("it is damaged") // the decoder's own words may quote the key
	}
	return r, r.parse()
}

// write replaces a file in one step, unless a later version has made it.
func (f *files) write(r *record) error {
	path := f.path(r)
	if err := checkOurs(path); err != nil {
		return err
	}
	text, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(f.dir, 0o700); err != nil {
		return err
	}
	return store.ReplaceFile(path, text, 0o600)
}

// checkOurs refuses a file that a later version has made.
func checkOurs(path string) error {
	if old, _ := readRecord(path); old != nil && old.Format > recordFormat {
		return fmt.Errorf("%s: %w", path, unknownFormat(old.Format))
	}
	return nil
}

// save writes the records that are not on disk yet. One that cannot be written is served all the same.
func (m *Manager) save() {
	m.files.writing.Lock()
	defer m.files.writing.Unlock()
	for _, r := range m.recordsThat(func(r *record) bool { return r.unsaved }) {
		err := m.files.write(r)
		m.mu.Lock()
		if err != nil && r.saveError == nil {
			m.env.Log.Error().Err(err).Str("name", r.Name).Msg("cannot store a certificate or account; it is kept in memory")
		}
		r.unsaved, r.saveError = err != nil, err
		m.mu.Unlock()
	}
}

// prune removes the expired certificates that the settings no longer call for.
func (m *Manager) prune() {
	m.files.writing.Lock()
	defer m.files.writing.Unlock()
	now := m.env.Now()
	for _, r := range m.recordsThat(func(r *record) bool {
		return r.pair != nil && now.After(r.pair.Leaf.NotAfter) && !r.unsaved && (r != m.current(r.Name) || !m.settings.wanted[r.Name])
	}) {
		if path := m.files.path(r); checkOurs(path) == nil {
			_ = os.Remove(path) // a file that stays is pruned after the next start
		}
		m.mu.Lock()
		if m.records[r.slot()] == r {
			delete(m.records, r.slot())
			m.publish()
		}
		m.mu.Unlock()
	}
}

func (m *Manager) recordsThat(match func(*record) bool) (found []*record) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, r := range m.records {
		if match(r) {
			found = append(found, r)
		}
	}
	return found
}
