package metrics

import (
	"time"

	"tiercache/ring/gossip"
	"tiercache/store"
	"tiercache/tier/parent"
	"tiercache/tier/purge"
)

func (s *scrape) store(from Store) {
	s.gauge("emergency", "1 in Emergency mode.", oneIf(from.Emergency()))
	for _, d := range from.Disks() {
		path := label{"path", d.Path}
		s.gauge("disk_size_bytes", "The most that the disk may hold.", float64(d.Size), path)
		s.gauge("disk_used_bytes", "What the disk holds.", float64(d.Used), path)
		s.counter("disk_errors_total", "I/O errors.", d.Errors, path)
		s.gauge("disk_no_room", "1 while the disk's file system is too full to hold anything.", oneIf(d.NoRoom), path)
		for _, state := range []store.DiskStatus{store.Normal, store.Loading, store.Invalid, store.Unmounted} {
			s.gauge("disk_state", "1 for the state that the disk is in.", oneIf(d.Status == state), path, label{"state", string(state)})
		}
	}
	stats := from.Stats()
	s.gauge("store_objects", "Objects stored, each variant counted.", float64(stats.Objects))
	s.gauge("store_chunks", "Chunks of large bodies stored.", float64(stats.Chunks))
	s.gauge("store_hot_objects", "Objects held in RAM.", float64(stats.RAMObjects))
	const memory = "RAM that the store uses, by purpose."
	s.gauge("store_memory_bytes", memory, float64(stats.RAMBytes), label{"use", "objects"})
	s.gauge("store_memory_bytes", memory, float64(stats.BufferBytes), label{"use", "buffers"})
	s.gauge("store_memory_bytes", memory, float64(stats.IndexBytes), label{"use", "index"})
	s.counter("store_evictions_total", "Objects and chunks dropped to make room.", stats.Evicted)
	s.counter("store_damaged_total", "Records that failed their checksum.", stats.Damaged)
	s.counter("store_refused_writes_total", "Writes that gave up waiting for a disk.", stats.Refused)
	s.counter("store_written_bytes_total", "Bytes written to the disks.", stats.BytesWritten)
}

func (s *scrape) purge(stats purge.Stats) {
	s.counter("purge_calls_total", "Invalidation calls made through this node.", stats.Calls)
	s.counter("purge_partial_calls_total", "Calls that some node did not acknowledge.", stats.PartialCalls)
	s.counter("purge_applied_total", "Invalidations applied here, from any node.", stats.Applied)
	s.gauge("purge_unswept", "Invalidations in force whose objects are not all marked yet.", float64(stats.Fences))
	s.gauge("purge_journal_bytes", "The size of the journal.", float64(stats.JournalBytes))
	s.gauge("purge_journal_failing", "1 while the journal cannot be written.", oneIf(stats.JournalFailing))
	s.counter("purge_journal_overflows_total", "Journal files that the size limit removed within the retention.", stats.JournalOverflows)
	s.gauge("purge_caught_up", "1 once the node has learnt what it missed while stopped.", oneIf(stats.CaughtUp))
	s.gauge("purge_awaited_members", "Members that the node must hear before it trusts what it held at its start.", float64(stats.Awaited))
	s.gauge("purge_lag_seconds", "From issue to arrival, of the latest invalidation from another node.", stats.Lag.Seconds())
	if !stats.LastContact.IsZero() {
		s.gauge("purge_contact_age_seconds", "Since the node last compared its journal with another's.", time.Since(stats.LastContact).Seconds())
	}
}

func (s *scrape) cluster(view *gossip.View) {
	for _, role := range []string{gossip.RoleChild, gossip.RoleParent} {
		for _, state := range []gossip.State{gossip.Alive, gossip.Failed} {
			count := 0.0
			for _, m := range view.Members {
				count += oneIf(m.Role == role && m.State == state)
			}
			s.gauge("members", "Nodes as this one sees them, itself included.", count, label{"role", role}, label{"state", state.String()})
		}
	}
	self := view.Self()
	s.gauge("key_share_ratio", "This node's share of all keys.", self.Share)
	s.gauge("settings_differ", "1 when this node's vhost or key settings differ from those of most nodes.", oneIf(self.SettingsDiffer))
}

func (s *scrape) passOvers(all []parent.PassOver) {
	for _, reason := range parent.Reasons {
		parents := map[string]bool{}
		for _, p := range all {
			if p.Reason == reason {
				parents[p.Parent] = true
			}
		}
		s.gauge("parents_passed_over", "Live parents that this node avoids, for some vhost or all.", float64(len(parents)), label{"reason", string(reason)})
	}
}
