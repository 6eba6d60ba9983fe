package purge

import (
	"encoding/base64"
	"encoding/binary"
	"slices"
	"time"

	"tiercache/store/varint"
)

// A purge and a fill that leave a child together race to the parent. If the parent had to ask for
// what the fill lists, every fill would take three trips while purges flow. So it brings them along.
const (
	maxAttached = 6 << 10 // bytes of entries
	// attachedFor is far longer than a push takes. What is older, a parent that is well has had.
	attachedFor = 10 * time.Second
)

// Attachment goes with a list from Unconfirmed, and is "" when it would say nothing. It is base64 of
// the clock, the vector's digest if the list is too long to give, and the latest unconfirmed entries.
func (s *Service) Attachment(instance, list string) string {
	var vectorDigest uint64
	if list == seenMany {
		vector, _ := s.journal.vector(0)
		vectorDigest = digest(vector)
	}
	entries := s.journal.latestEntries(s.confirmedBy(instance), time.Now().Add(-attachedFor))
	if len(entries) == 0 && vectorDigest == 0 {
		return ""
	}
	b := binary.AppendUvarint(binary.AppendUvarint(nil, uint64(s.env.Now().UnixMilli())), vectorDigest)
	for _, encoded := range entries {
		b = varint.AppendString(b, string(encoded))
	}
	return base64.RawStdEncoding.EncodeToString(b)
}

// latestEntries encodes as many as fit of the last entries after a position and a time, oldest first.
func (j *Journal) latestEntries(after uint64, since time.Time) (entries [][]byte) {
	if after >= j.latest.Load() {
		return nil
	}
	room := maxAttached
	for _, r := range slices.Backward(j.latestRecords(maxAttached / 16)) {
		if r.issuer == nobody || r.reset {
			continue
		}
		if r.position <= after || r.received < since.UnixMilli() {
			break
		}
		encoded := r.entry.appendTo(nil)
		room -= len(encoded)
		if room < 0 {
			break
		}
		entries = append(entries, encoded)
	}
	slices.Reverse(entries)
	return entries
}

// latestRecords reads no file, so it gives none of an earlier run.
func (j *Journal) latestRecords(count int) (records []*journalRecord) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, f := range j.files[max(len(j.files)-2, 0):] {
		records = append(records, f.records[max(len(f.records)-count, 0):]...)
	}
	return records
}

// TakeAttachment reports whether a peer's attachment was enough to put all of its list in force. It keeps neither string.
func (s *Service) TakeAttachment(list, attachment string) bool {
	if attachment == "" {
		return false
	}
	list = s.pairsIn(list)
	if s.hasAll(list) {
		return true
	}
	decoded, err := base64.RawStdEncoding.DecodeString(attachment)
	r := varint.Reader{Rest: decoded}
	p, theirDigest := page{Now: int64(r.Uint())}, r.Uint()
	for len(r.Rest) > 0 && !r.Short {
		p.Entries = append(p.Entries, r.Bytes())
	}
	if err != nil || r.Short {
		return false
	}
	_, _, err = s.receive(&p)
	if err != nil {
		return false
	}
	return s.hasAll(list) || theirDigest != 0 && theirDigest == digest(s.vectorInForce())
}
