package store

import (
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"tiercache/store/bytesview"
)

func TestChunkIsTrustedUntilItsNextCheck(t *testing.T) {
	inFakeTime(t, func(t *testing.T, files *fakeFS) {
		s, stored := open(t, optionsFor(64<<20, "/a"), Env{FS: files}), content(0, ChunkLimit)
		must(t, s.PutChunk(keyOf(0), 1, 0, bytesview.Bytes(stored)))
		settle()
		if got, _ := chunkBytes(s, keyOf(0), 1, 0); got != stored {
			t.Fatal("the chunk is wrong")
		}
		files.flip(files.segments("/a")[0], 5000, 5001)
		if got, found := chunkBytes(s, keyOf(0), 1, 0); !found || got == stored {
			t.Fatal("the chunk was checked twice in one interval")
		}
		time.Sleep(syncInterval)
		if _, found := s.Chunk(keyOf(0), 1, 0); found || s.HasChunk(keyOf(0), 1, 0) {
			t.Fatal("the damage outlasted the interval")
		}
	})
}

// loopbackSink returns a blocking TCP socket whose peer discards all.
func loopbackSink(b *testing.B) int {
	listener, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM, 0)
	must(b, err)
	defer unix.Close(listener)
	must(b, unix.Bind(listener, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	must(b, unix.Listen(listener, 1))
	address, err := unix.Getsockname(listener)
	must(b, err)
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM, 0)
	must(b, err)
	b.Cleanup(func() { unix.Close(socket) })
	must(b, unix.Connect(socket, address))
	peer, _, err := unix.Accept(listener)
	must(b, err)
	go func() {
		defer unix.Close(peer)
		buffer := make([]byte, ChunkLimit)
		for n := 1; n > 0; {
			n, _ = unix.Read(peer, buffer)
		}
	}()
	return socket
}

// BenchmarkCheckingEveryHit compares the sender's CPU time for a chunk with and without a check, turn by turn.
func BenchmarkCheckingEveryHit(b *testing.B) {
	const chunks = 64
	s, socket, k := open(b, optionsFor(1<<30, b.TempDir()), Env{}), loopbackSink(b), keyOf(0)
	for index := range chunks {
		must(b, s.PutChunk(k, 1, index, bytesview.Bytes(content(uint64(index), ChunkLimit))))
	}
	must(b, s.Sync())
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	cpu := func() float64 {
		var now unix.Timespec
		must(b, unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &now))
		return float64(now.Nano())
	}
	serve := func(index int, check bool) float64 {
		began := cpu()
		c, _ := s.Chunk(k, 1, index)
		if check {
			found, _ := s.findChunk(chunkID(s.objectID(k), 1, index), 0)
			must(b, s.verify(c.segment, found, k, 1, index))
		}
		for sent := 0; sent < c.Len(); {
			n, err := c.SendTo(socket, sent, c.Len()-sent)
			must(b, err)
			sent += n
		}
		return cpu() - began
	}
	for index := range chunks {
		serve(index, false)
	}
	var trusted, checked float64
	for n := 0; b.Loop(); n++ {
		trusted += serve(n%chunks, false)
		checked += serve((n+chunks/2)%chunks, true)
	}
	b.ReportMetric(trusted/float64(b.N), "trusted-cpu-ns")
	b.ReportMetric(checked/trusted, "checked/trusted")
}
