package rig

import (
	"encoding/binary"
	"fmt"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

// callerOf finds the node that made a connection, or nil. Every connection on loopback comes
// from 127.0.0.1, so it looks for the other end's socket among the nodes' descriptors.
func callerOf(c net.Conn, nodes []*Node) *Node {
	socket := fmt.Sprintf("socket:[%d]", socketInode(c.RemoteAddr().(*net.TCPAddr), c.LocalAddr().(*net.TCPAddr)))
	for _, n := range nodes {
		dir := fmt.Sprintf("/proc/%d/fd/", n.pid.Load())
		entries, _ := os.ReadDir(dir) // none while the node is down
		for _, e := range entries {
			if target, _ := os.Readlink(dir + e.Name()); target == socket {
				return n
			}
		}
	}
	return nil
}

// socketInode asks the kernel about one IPv4 TCP socket, as sock_diag(7) describes. It gives 0 for none.
func socketInode(local, remote *net.TCPAddr) uint32 {
	const headerSize, requestSize, inodeAt = unix.SizeofNlMsghdr, 56, 68
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return 0
	}
	defer unix.Close(fd)
	native, message := binary.NativeEndian, make([]byte, headerSize+requestSize)
	native.PutUint32(message, uint32(len(message)))
	native.PutUint16(message[4:], unix.SOCK_DIAG_BY_FAMILY)
	native.PutUint16(message[6:], unix.NLM_F_REQUEST)
	request := message[headerSize:]
	request[0], request[1] = unix.AF_INET, unix.IPPROTO_TCP
	native.PutUint32(request[4:], ^uint32(0)) // in any state
	binary.BigEndian.PutUint16(request[8:], uint16(local.Port))
	binary.BigEndian.PutUint16(request[10:], uint16(remote.Port))
	copy(request[12:], local.IP.To4())
	copy(request[28:], remote.IP.To4())
	native.PutUint64(request[48:], ^uint64(0)) // with any cookie
	if _, err := unix.Write(fd, message); err != nil {
		return 0
	}
	reply := make([]byte, 1024)
	size, err := unix.Read(fd, reply)
	if err != nil || size < headerSize+inodeAt+4 || native.Uint16(reply[4:]) != unix.SOCK_DIAG_BY_FAMILY {
		return 0
	}
	return native.Uint32(reply[headerSize+inodeAt:])
}
