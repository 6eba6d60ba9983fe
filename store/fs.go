package store

import "io"

// FS is all the store asks of a file system. Tests replace it to inject errors, full disks and power cuts.
//
// Creating and removing a name are durable only once SyncDir has returned for its directory.
// Until then a power cut may keep or undo each of them independently.
type FS interface {
	MkdirAll(dir string) error
	// Lock takes an exclusive lock on the named file, creating it, or fails at once with ErrLocked.
	Lock(name string) (io.Closer, error)
	// List returns the names of the regular files in dir.
	List(dir string) ([]string, error)
	// Create makes a new, empty file for reading and writing. It fails if the name exists.
	Create(name string) (File, error)
	// Open opens an existing file for reading and writing.
	Open(name string) (File, error)
	// Remove unlinks a name. Open handles go on working.
	Remove(name string) error
	SyncDir(dir string) error
	// Free is the room that the file system of dir has left.
	Free(dir string) (int64, error)
}

// File is an open file. Its methods may be called concurrently.
//
// Written bytes are visible to reads at once and survive the death of the process. They survive a power cut
// only once Sync has returned: until then any of them may be dropped, or torn at any point.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	// ReadCached fills p if that needs no wait for the device. It may always refuse.
	ReadCached(p []byte, off int64) bool
	Size() (int64, error)
	Sync() error
	// SendTo makes one attempt to copy n bytes at off to a socket, and returns EAGAIN as it is.
	SendTo(socket int, off int64, n int) (int, error)
}
