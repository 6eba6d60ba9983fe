package store

// DiskInfo describes one entry of store.disks.
type DiskInfo struct {
	Path   string
	Status DiskStatus
	Size   int64
	Used   int64
	Errors uint64
	NoRoom bool // its file system is too full to hold anything of ours
}

// Disks lists the configured disks in order.
func (s *Store) Disks() []DiskInfo {
	infos := make([]DiskInfo, len(s.diskSlots))
	for n, ds := range s.diskSlots {
		ds.mu.Lock()
		infos[n] = DiskInfo{Path: ds.Path, Status: Invalid, Size: ds.Size, Errors: ds.errors}
		ds.mu.Unlock()
		if d := s.disks[n].Load(); d != nil && !d.out.Load() {
			infos[n].Status, infos[n].Used, infos[n].NoRoom = Normal, d.used.Load(), d.starved.Load()
			if s.Loading() {
				infos[n].Status = Loading
			}
		} else if ds.unmounted.Load() {
			infos[n].Status = Unmounted
		}
	}
	return infos
}

// Stats is a reading of the store. The unsigned fields count up from the start of the process.
type Stats struct {
	Objects, Chunks int64
	IndexBytes      int64
	RAMObjects      int64
	RAMBytes        int64 // hot objects, and everything stored while no disk is in service
	BufferBytes     int64 // lent to fills

	Evicted      uint64 // objects and chunks
	Damaged      uint64 // records that failed their checksum
	Refused      uint64 // writes that gave up waiting for a disk
	BytesWritten uint64
}

// Stats reads the store's figures.
func (s *Store) Stats() Stats {
	counts := s.countSlots()
	return Stats{
		Objects: int64(counts.objects), Chunks: int64(counts.records - counts.objects), IndexBytes: int64(counts.slots * slotSize),
		RAMObjects: s.hot.items.Load(), RAMBytes: s.hot.bytes.Load() + s.fallback.used.Load(), BufferBytes: s.buffers.used.Load(),
		Evicted: s.evicted.Load(), Damaged: s.damaged.Load(), Refused: s.refused.Load(), BytesWritten: s.bytesWritten.Load(),
	}
}

type slotCounts struct{ slots, records, objects int }

func (s *Store) countSlots() (counts slotCounts) {
	for n := range s.index {
		s.index[n].addCounts(&counts)
	}
	return counts
}
