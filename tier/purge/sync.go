package purge

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"sync/atomic"
	"time"

	"github.com/zeebo/xxh3"
)

const (
	maxListSize = 16 << 20
	// itemsPerCall keeps each step of a long list well within purge_timeout.
	itemsPerCall = 4096
	// maxSkipsLogged bounds what one list can write to the log.
	maxSkipsLogged = 20
)

// subscription is the node's polling of a published purge list.
type subscription struct {
	options atomic.Pointer[SyncOptions]
	changed chan struct{}
}

// SetSync starts, changes or stops the polling.
func (s *Service) SetSync(options SyncOptions) {
	if old := s.sync.options.Swap(&options); old == nil || *old != options {
		signal(s.sync.changed)
	}
}

func (s *Service) syncLoop() {
	transport := &http.Transport{MaxResponseHeaderBytes: 64 << 10, IdleConnTimeout: time.Minute}
	defer transport.CloseIdleConnections()
	var next <-chan time.Time
	var complaint string
	var complained time.Time
	for {
		select {
		case <-next:
		case <-s.sync.changed:
		case <-s.ctx.Done():
			return
		}
		options := s.sync.options.Load()
		next = nil
		if options.URL == "" {
			continue
		}
		next = time.After(options.Cycle)
		switch err := s.poll(&http.Client{Transport: transport}, options); {
		case err == nil || s.ctx.Err() != nil:
			complaint = ""
		case err.Error() != complaint || time.Since(complained) > time.Minute:
			complaint, complained = err.Error(), time.Now()
			s.env.Log.Warn().Err(err).Msg("sync: the list is ignored and will be asked for again")
		}
	}
}

func (s *Service) poll(client *http.Client, options *SyncOptions) error {
	saved := s.journal.readState().Sync
	if id := xxh3.HashString(options.URL); saved.List != id {
		saved = syncState{List: id}
	}
	data, lastModified, err := s.fetchList(client, options, saved.LastModified)
	if err != nil || data == nil {
		return err
	}
	list, err := parseList(data)
	if err != nil {
		return err
	}
	for entries := range slices.Chunk(s.planList(list, options.URL+"\n"+lastModified), itemsPerCall) {
		if _, err := s.issue(s.ctx, entries, 0); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(s.ctx, options.Timeout)
	defer cancel()
	if err := s.journal.awaitDurable(ctx); err != nil || lastModified == saved.LastModified {
		return err
	}
	if len(list.items) > 0 {
		s.env.Log.Info().Int("items", len(list.items)).Str("last_modified", lastModified).Msg("sync: applied a list")
	}
	return s.journal.update(func(state *state) { state.Sync = syncState{saved.List, lastModified} })
}

// fetchList gives no data for a 304. Its errors leave out the URL, which may hold a secret.
func (s *Service) fetchList(client *http.Client, options *SyncOptions, since string) (data []byte, lastModified string, err error) {
	ctx, cancel := context.WithTimeout(s.ctx, options.Timeout)
	defer cancel()
	defer func() {
		if errors.Is(ctx.Err(), context.DeadlineExceeded) && err != nil {
			err = fmt.Errorf("the list did not arrive within sync.timeout (%s)", options.Timeout)
		} else if wrapped, ok := errors.AsType[*url.Error](err); ok {
			err = wrapped.Err
		}
	}()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, options.URL, nil)
	if err != nil {
		return nil, "", err
	}
	if since != "" {
		request.Header.Set("If-Modified-Since", since)
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, "", err
	}
	defer response.Body.Close()
	lastModified = response.Header.Get("Last-Modified")
	_, undated := http.ParseTime(lastModified)
	switch {
	case response.StatusCode == http.StatusNotModified:
		return nil, "", nil
	case response.StatusCode != http.StatusOK:
		return nil, "", fmt.Errorf("the publisher answers %d", response.StatusCode)
	case undated != nil:
		return nil, "", errors.New("the list has no valid Last-Modified")
	}
	data, err = io.ReadAll(io.LimitReader(response.Body, maxListSize+1))
	if err != nil {
		return nil, "", fmt.Errorf("%w: %w", errCutShort, err)
	}
	if len(data) > maxListSize {
		return nil, "", errors.New("the list is over 16 MiB")
	}
	return data, lastModified, nil
}

// planList returns the entries of the items that have not taken effect yet, through this node or another.
func (s *Service) planList(list syncList, edition string) []entry {
	var entries []entry
	troubled := 0
	warn := func(i int, err error, message string) {
		troubled++
		if item := list.items[i]; troubled <= maxSkipsLogged {
			s.env.Log.Warn().Err(err).Int("number", i+1).Str("item", item[:min(len(item), 200)]).Msg(message)
		}
	}
	for i, item := range list.items {
		targets, doubt := itemTargets(item, s.env.Sites)
		if len(targets) == 0 {
			continue
		}
		p := callPlan{sites: s.env.Sites, call: &Call{Command: list.command}, planned: map[string]bool{}}
		err := p.addTargets(targets)
		if err != nil {
			warn(i, err, "sync: skipped an item")
		} else if doubt != nil {
			warn(i, doubt, "sync: an item is taken as it stands, and may name nothing")
		}
		for _, e := range p.entries {
			e.once = xxh3.HashString(fmt.Sprintf("%s\n%d\n%s%s", edition, list.command, e.vhost, e.target)) | 1
			if !s.journal.tookEffect(e.once) {
				entries = append(entries, e)
			}
		}
	}
	if troubled > maxSkipsLogged {
		s.env.Log.Warn().Int("items", troubled-maxSkipsLogged).Msg("sync: more items are skipped or in doubt")
	}
	return entries
}
