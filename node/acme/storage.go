package acme

import (
	"context"
	"encoding/json"
	"fmt"
	"io/fs"
	"path"
	"strings"
	"sync"

	"github.com/caddyserver/certmagic"
	protocol "github.com/mholt/acmez/v3/acme"
)

// storage is the certmagic.Storage of an issuer, which keeps two things there: its account, as a
// registration and then a key, and its open challenges. Both are passed on to the cluster.
type storage struct {
	manager *Manager
	account slot
	locked  chan struct{} // an issuer has one lock, for registering. The turn keeps other nodes out

	mu                sync.Mutex
	registration, key []byte
	challenges        map[string]challenge
}

func newStorage(m *Manager, account slot) *storage {
	return &storage{manager: m, account: account, locked: make(chan struct{}, 1), challenges: map[string]challenge{}}
}

// use sets the account for the orders of one turn.
func (s *storage) use(account *record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if account != nil {
		s.registration, s.key = account.Registration, []byte(account.Key)
	}
}

func isChallenge(key string) bool { return path.Base(path.Dir(key)) == "challenge_tokens" }

// accountPart is where a key's value is held, or nil.
func (s *storage) accountPart(key string) *[]byte {
	switch {
	case !strings.Contains(key, "/users/"):
		return nil
	case path.Ext(key) == ".key":
		return &s.key
	}
	return &s.registration
}

func (s *storage) Store(_ context.Context, key string, value []byte) error {
	if isChallenge(key) {
		return s.storeChallenge(key, value)
	}
	part := s.accountPart(key)
	if part == nil {
		return fmt.Errorf("nothing is kept under %s", key)
	}
	s.mu.Lock()
	*part = value
	r := &record{Format: recordFormat, Directory: s.account.directory, Name: s.account.name, Key: string(s.key), Registration: s.registration}
	s.mu.Unlock()
	if part == &s.key && r.Registration != nil {
		s.manager.keep(r)
	}
	return nil
}

func (s *storage) storeChallenge(key string, value []byte) error {
	var given protocol.Challenge
	if err := json.Unmarshal(value, &given); err != nil {
		return err
	}
	c := challenge{Type: given.Type, Name: given.Identifier.Value, Token: given.Token, Answer: given.KeyAuthorization}
	s.mu.Lock()
	s.challenges[key] = c
	s.mu.Unlock()
	return s.manager.present(c)
}

func (s *storage) Load(_ context.Context, key string) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if part := s.accountPart(key); part != nil && *part != nil {
		return *part, nil
	}
	return nil, fs.ErrNotExist
}

func (s *storage) Delete(_ context.Context, key string) error {
	s.mu.Lock()
	c, open := s.challenges[key]
	delete(s.challenges, key)
	if s.accountPart(key) != nil {
		s.registration, s.key = nil, nil
	}
	s.mu.Unlock()
	if open {
		s.manager.withdraw(c)
	}
	return nil
}

func (s *storage) Exists(ctx context.Context, key string) bool {
	_, err := s.Load(ctx, key)
	return err == nil
}

func (s *storage) Stat(ctx context.Context, key string) (certmagic.KeyInfo, error) {
	value, err := s.Load(ctx, key)
	return certmagic.KeyInfo{Key: key, Size: int64(len(value)), IsTerminal: true}, err
}

// List finds nothing. An issuer lists only to borrow the address of some other account.
func (*storage) List(context.Context, string, bool) ([]string, error) { return nil, fs.ErrNotExist }

func (s *storage) Lock(ctx context.Context, _ string) error {
	select {
	case s.locked <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *storage) Unlock(context.Context, string) error {
	<-s.locked
	return nil
}
