package store

import (
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/rs/zerolog"
)

const (
	// InlineLimit is the largest body kept in an object's own record.
	InlineLimit = 32 << 10
	// ChunkLimit is the largest chunk, and the largest fill buffer.
	ChunkLimit = 1 << 20
	// MinDiskSize is the smallest size a disk may be given.
	MinDiskSize = 1 << 20
	// MinMemory is the smallest value of Options.Memory.
	MinMemory = 1 << 20
	// DefaultDiskSize is the size of the disk a node uses when none is configured.
	DefaultDiskSize = 1 << 30
	// MaxDisks is the most disks one store can have.
	MaxDisks = 64
)

// DiskOptions names a cache directory and the most it may hold.
type DiskOptions struct {
	Path string `mapstructure:"path"`
	Size int64  `mapstructure:"size"`
}

// Options are the settings under `store:`.
type Options struct {
	// Disks may be empty: the store then runs from RAM alone.
	Disks         []DiskOptions `mapstructure:"disks"`
	Memory        int64         `mapstructure:"memory"`
	Freshness     time.Duration `mapstructure:"freshness" unit:"1d"`
	EmergencyMode bool          `mapstructure:"emergency_mode"`
	FailCount     int           `mapstructure:"fail_count"`
	FailWindow    time.Duration `mapstructure:"fail_window"`
}

// DefaultOptions returns the shipped settings. The default disk depends on the data directory, so the caller adds it.
func DefaultOptions() Options {
	return Options{Memory: 256 << 20, FailCount: 10, FailWindow: time.Minute}
}

// Validate reports the first setting that cannot work.
func (o *Options) Validate() error {
	switch {
	case o.Memory < MinMemory:
		return errors.New("store.memory must be at least 1MiB")
	case o.Freshness < 0:
		return errors.New("store.freshness must not be negative")
	case o.FailCount < 1:
		return errors.New("store.fail_count must be at least 1")
	case o.FailWindow <= 0:
		return errors.New("store.fail_window must be positive")
	case len(o.Disks) > MaxDisks:
		return fmt.Errorf("store.disks lists more than %d disks", MaxDisks)
	}
	seen := map[string]bool{}
	for _, d := range o.Disks {
		switch path := filepath.Clean(d.Path); {
		case d.Path == "":
			return errors.New("store.disks: a disk has no path")
		case d.Size < MinDiskSize:
			return fmt.Errorf("store.disks: the size of %s must be at least 1MiB", d.Path)
		case seen[path]:
			return fmt.Errorf("store.disks: %s is listed twice", d.Path)
		default:
			seen[path] = true
		}
	}
	return nil
}

// Env is what a store needs from the node around it.
type Env struct {
	// Identity names this node's purge history. A disk stamped with another is emptied.
	Identity string
	// Covers reports whether every invalidation after position can still be applied.
	// A disk stamped with a position it refuses is emptied. Nil covers every position.
	Covers func(position uint64) bool
	// Position is the purge position that new and emptied disks start at.
	Position uint64
	// Patience is how long Open waits for disks that hold segments. They then go on
	// loading while the store misses and refuses writes. Zero waits to the end.
	Patience time.Duration
	Log      zerolog.Logger
	FS       FS               // nil: the operating system's
	Now      func() time.Time // nil: time.Now
}
