// Package systemd takes the sockets that a service manager passes to the process, and reports back to it.
package systemd

import (
	"fmt"
	"net"
	"os"
	"strconv"
	"time"
)

const (
	firstSocket   = 3
	maxSockets    = 1024
	notifyTimeout = 5 * time.Second
)

// What Notify says.
const (
	Ready    = "READY=1"
	Stopping = "STOPPING=1"
)

// Sockets gives those that were passed to this process, as against one that started it. It may be called once.
func Sockets() ([]*os.File, error) {
	passed := os.Getenv("LISTEN_FDS")
	if passed == "" || os.Getenv("LISTEN_PID") != strconv.Itoa(os.Getpid()) {
		return nil, nil
	}
	count, err := strconv.Atoi(passed)
	if err != nil || count < 0 || count > maxSockets {
		return nil, fmt.Errorf("LISTEN_FDS: expected a number of sockets, got %q", passed)
	}
	files := make([]*os.File, count)
	for i := range files {
		files[i] = os.NewFile(uintptr(firstSocket+i), "descriptor "+strconv.Itoa(firstSocket+i))
	}
	return files, nil
}

// Notify tells the service manager the process's state, if one has asked for that.
func Notify(state string) error {
	address := os.Getenv("NOTIFY_SOCKET")
	if address == "" {
		return nil
	}
	manager, err := net.Dial("unixgram", address)
	if err != nil {
		return err
	}
	defer manager.Close()
	_ = manager.SetDeadline(time.Now().Add(notifyTimeout))
	_, err = manager.Write([]byte(state))
	return err
}
