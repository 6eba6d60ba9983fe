//go:build race

package wire

import "syscall"

// Package syscall tells the race detector that every write happens before any later
// read, and raw calls do not. These empty calls say it for them, so that a server
// in the same process is seen to act after the request that it got.
var null, _ = syscall.Open("/dev/null", syscall.O_RDWR|syscall.O_CLOEXEC, 0)

func beforeWrite() { _, _ = syscall.Write(null, nil) }
func afterRead()   { _, _ = syscall.Read(null, nil) }
