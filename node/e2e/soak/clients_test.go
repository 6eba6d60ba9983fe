//go:build soak

package soak

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"time"

	"tiercache/admin"
	"tiercache/node/e2e/rig"
	"tiercache/tier/purge"
)

// manner is how a client reads.
type manner int

const (
	prompt manner = iota
	slow
	vanishing
)

// read makes one request, and compares every byte with what the origin has for the version that it got.
func (s *soak) read(random *rand.Rand, o *object, how manner) {
	child := random.IntN(children)
	language := []string{"en", "ko", "de"}[random.IntN(3)]
	fields, start, length, status := []string{"Host: " + o.host, "Accept-Language: " + language}, int64(0), o.size, http.StatusOK
	if o.size > 0 && random.IntN(4) == 0 {
		start = random.Int64N(o.size)
		length = 1 + random.Int64N(min(o.size-start, 8<<20))
		fields, status = append(fields, fmt.Sprintf("Range: bytes=%d-%d", start, start+length-1)), http.StatusPartialContent
	}
	promised, before := o.promised[child].Load(), o.version.Load()
	s.reads.Add(1)
	response, err := s.open(child, random.IntN(2) == 0, o.path(), fields)
	if err != nil {
		s.fail(&s.errors, "%s: %v", o.path(), err)
		return
	}
	defer response.Body.Close()
	describe := fmt.Sprintf("child-%d %s%s (%d bytes) %v: %d %s", child+1, o.host, o.path(), o.size, fields[2:], response.StatusCode, response.Header.Get("Cache-Status"))
	if response.StatusCode == http.StatusOK {
		start, length = 0, o.size // a cache may ignore Range
	} else if response.StatusCode != status {
		s.fail(&s.errors, "%s", describe)
		return
	}
	version, _ := strconv.ParseInt(response.Header.Get("X-Version"), 10, 64)
	if version < promised {
		s.fail(&s.stale, "%s: version %d after %d was acknowledged", describe, version, promised)
	}
	want := io.NewSectionReader(rig.Content(o.name(version, language), o.size), start, length)
	switch done, same, err := s.compare(random, response.Body, want, how); {
	case !same:
		s.fail(&s.wrong, "%s: wrong bytes near %d", describe, done)
	case err != nil && max(before, o.version.Load()) > version:
		s.cutShort.Add(1) // the rest of that version no longer exists, and two are never joined
	case err != nil:
		s.fail(&s.errors, "%s: after %d bytes: %v", describe, done, err)
	}
}

func (s *soak) open(child int, overHTTP2 bool, path string, fields []string) (*http.Response, error) {
	if !overHTTP2 {
		return s.cluster.Children[child].Open(http.MethodGet, path, nil, fields...)
	}
	return rig.Send(s.http2, http.MethodGet, "https://"+s.secure[child]+path, rig.Host, nil, fields)
}

func (s *soak) compare(random *rand.Rand, body io.Reader, want *io.SectionReader, how manner) (done int64, same bool, err error) {
	size := min(want.Size()+1, 64<<10)
	got, expected := make([]byte, size), make([]byte, size)
	leaveAt := random.Int64N(want.Size() + 1)
	for {
		n, err := body.Read(got)
		if m, _ := want.ReadAt(expected[:n], done); !bytes.Equal(got[:n], expected[:m]) {
			return done, false, nil
		}
		done += int64(n)
		s.bytes.Add(int64(n))
		switch {
		case err == io.EOF:
			return done, done == want.Size(), nil
		case err != nil, how == vanishing && done >= leaveAt:
			return done, true, err
		case how == slow:
			time.Sleep(40 * time.Millisecond)
		}
	}
}

// popular favours the start of a list, as real traffic does.
func popular(random *rand.Rand, objects []*object) *object {
	return objects[int(float64(len(objects))*random.Float64()*random.Float64())]
}

// change gives objects new content, invalidates them, and notes which children have promised it.
func (s *soak) change(random *rand.Rand) {
	first := popular(random, s.site.small)
	if random.IntN(10) == 0 {
		first = popular(random, s.site.medium)
	}
	changed, target := []*object{first}, "url="+first.host+first.path()
	if shelf := random.IntN(shelves); random.IntN(40) == 0 {
		changed, target = nil, fmt.Sprintf("tag=shelf%d", shelf)
		if random.IntN(2) == 0 {
			target = fmt.Sprintf("url=%s/shelf%d/*|%s/shelf%[2]d/*", rig.Host, shelf, partsHost)
		}
		for i := shelf; i < len(s.site.all); i += shelves {
			changed = append(changed, s.site.all[i])
		}
	}
	for _, o := range changed {
		o.version.Add(1)
	}
	command := []string{"purge", "expire", "hardpurge"}[random.IntN(3)]
	reply := s.steady[random.IntN(len(s.steady))].TryAdmin("/command/" + command + "?" + target)
	var envelope admin.Envelope[purge.Report]
	if json.Unmarshal([]byte(reply.Body), &envelope) != nil || envelope.Result == nil {
		s.fail(&s.errors, "%s %s: %d %s %v", command, target, reply.Status, reply.Body, reply.Err)
		return
	}
	s.purges.Add(1)
	for _, node := range envelope.Result.Nodes {
		for i, child := range s.cluster.Children {
			for _, o := range changed {
				if node.Acked && node.Name == child.Name {
					o.promised[i].Store(o.version.Load())
				}
			}
		}
	}
}
