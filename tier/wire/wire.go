// Package wire reads and writes sockets without telling the scheduler. A call on a
// non-blocking socket cannot block, but one that is announced wakes the runtime's
// monitor thread, which hands the processor to another thread if the call takes a while.
package wire

import (
	"io"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Read takes what has arrived. With nothing there, its error is unix.EAGAIN.
func Read(fd int, p []byte) (int, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), 0, 0, 0)
	switch {
	case errno != 0:
		return 0, errno
	case n == 0:
		return 0, io.EOF
	}
	return int(n), nil
}

// Write sends as much of head and body as the socket takes without waiting.
func Write(fd int, head, body []byte, flags int) (int, unix.Errno) {
	flags |= unix.MSG_NOSIGNAL
	if len(body) == 0 {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(head))), uintptr(len(head)), uintptr(flags), 0, 0)
		return max(int(n), 0), errno
	}
	parts := [2]unix.Iovec{{Base: unsafe.SliceData(head)}, {Base: unsafe.SliceData(body)}}
	parts[0].SetLen(len(head))
	parts[1].SetLen(len(body))
	message := unix.Msghdr{Iov: &parts[0], Iovlen: 2}
	n, _, errno := unix.RawSyscall(unix.SYS_SENDMSG, uintptr(fd), uintptr(unsafe.Pointer(&message)), uintptr(flags))
	return max(int(n), 0), errno
}
