package store

// Action is what a sweep does to an object.
type Action struct {
	Marks  Marks // in place of those it has
	Delete bool
	Then   func() // if set, called once the store's locks are released
}

// Visitor decides what a sweep does. The objects that it is shown may lack Meta and Body,
// and their strings are good only until the next is shown. One that moves may be shown twice.
type Visitor interface {
	Matches(*Object) bool
	// Decide is asked about a match that is still stored, under a lock: it must not call the store.
	Decide(*Object, Marks) Action
}

// Stored is an object and where it is.
type Stored struct {
	*Object
	Marks Marks
	Disk  int // its place in Options.Disks; -1 when no disk holds it
	Path  string
}

// Members lists the objects of a group, without counting as hits.
func (s *Store) Members(group string) []Stored {
	if s.Loading() {
		return nil
	}
	var members []Stored
	for _, i := range s.groupIDs(group) {
		it, at, _ := s.fetch(i, false)
		if it == nil || it.Key.Group != group {
			continue
		}
		member := Stored{Object: &it.Object, Marks: Marks(it.marks.Load()), Disk: -1}
		if g := s.segmentAt(at); g != nil && g.disk.diskSlot != nil {
			member.Disk, member.Path = g.disk.number, g.disk.pathOf(g.name())
		}
		members = append(members, member)
	}
	return members
}

func (s *Store) groupIDs(group string) []id {
	first := s.objectID(Key{Group: group})
	var ids []id
	for _, hash := range s.index[first.shard].group(first.hash) {
		ids = append(ids, id{first.shard, hash})
	}
	return ids
}

// SweepGroup shows v the objects of one group. It may show it others too.
func (s *Store) SweepGroup(group string, v Visitor) {
	for _, i := range s.groupIDs(group) {
		s.sweepID(i, v)
	}
}

// sweepID is for an id that v probably matches. If its record cannot be read now it is deleted, lest it be served unmarked.
func (s *Store) sweepID(i id, v Visitor) {
	for {
		at, err := s.trySweepID(i, v)
		if err == nil || s.drop(i, at) {
			return
		}
	}
}

// trySweepID shows v an id's object. An error is transient, and comes with the place of the unread record.
func (s *Store) trySweepID(i id, v Visitor) (place, error) {
	for {
		it, at, err := s.fetch(i, false)
		if it == nil || !v.Matches(&it.Object) || s.applyAction(i, at, &it.Object, v) {
			return at, err
		}
	}
}

// applyAction carries out the action that v decides on, and reports whether the record at a place was still the id's.
func (s *Store) applyAction(i id, at place, o *Object, v Visitor) bool {
	t := &s.index[i.shard]
	t.mu.Lock()
	current := t.find(i.hash)
	if current == nil || current.place != at {
		t.mu.Unlock()
		return false
	}
	action := v.Decide(o, current.marks())
	switch {
	case action.Delete:
		s.erase(t, i)
	case action.Marks != current.marks():
		current.setMarks(action.Marks)
		if it := s.hot.find(i); it != nil {
			it.marks.Store(uint32(current.marks()))
		}
		if g := s.segmentAt(at); g != nil {
			g.disk.amend(g.log, kindMark, current.marks(), i, at)
		}
	}
	t.mu.Unlock()
	if action.Then != nil {
		action.Then()
	}
	return true
}
