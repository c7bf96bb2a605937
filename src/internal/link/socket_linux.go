package link

import (
	"io"
	"net"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/src/internal/liveness"
	"github.com/spinney-net/spinney/src/internal/rawio"
)

// socket is the kernel's end of a link. A nil socket can do nothing, and knows nothing.
type socket struct {
	raw syscall.RawConn
	// bare says that no layer such as TLS lies between the link and the socket.
	bare bool
	// in belongs to the reader, and out to whoever may write.
	in, out call
	ready   bool
	// These are bound once, because binding them for each call would allocate.
	read, write, check func(fd uintptr) bool
}

// call is the argument and the results of a read or a write.
type call struct {
	data  []byte
	n     int
	errno unix.Errno
}

func newSocket(conn net.Conn) *socket {
	s := &socket{bare: true}
	for {
		layer, ok := conn.(interface{ NetConn() net.Conn })
		if !ok {
			break
		}
		conn, s.bare = layer.NetConn(), false
	}
	sys, ok := conn.(syscall.Conn)
	if !ok {
		return nil
	}
	var err error
	if s.raw, err = sys.SyscallConn(); err != nil {
		return nil
	}
	s.read = func(fd uintptr) bool {
		s.in.n, s.in.errno = rawio.Read(fd, s.in.data)
		return s.in.errno != unix.EAGAIN
	}
	s.write = func(fd uintptr) bool {
		s.out.n, s.out.errno = rawio.Write(fd, s.out.data)
		return true
	}
	s.check = func(fd uintptr) bool {
		s.ready = rawio.Writable(fd)
		return true
	}
	return s
}

// limitUnsent bounds the kernel's queue, but not the bytes in flight.
func (s *socket) limitUnsent(bytes int) {
	if s != nil {
		// This fails for Unix sockets, whose queue is short anyway.
		_ = s.raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, bytes)
		})
	}
}

// direct reports whether Read and tryWrite may be used.
func (s *socket) direct() bool { return s != nil && s.bare }

// Read waits for bytes.
func (s *socket) Read(b []byte) (int, error) {
	s.in = call{data: b}
	err := s.raw.Read(s.read)
	s.in.data = nil
	switch {
	case err != nil:
		return 0, err
	case s.in.errno != 0:
		return 0, s.in.errno
	case s.in.n == 0:
		return 0, io.EOF
	}
	return s.in.n, nil
}

// tryWrite writes what fits without blocking. An error is left for the link's
// writer to meet, when it writes the rest.
func (s *socket) tryWrite(b []byte) int {
	s.out = call{data: b}
	_ = s.raw.Write(s.write)
	s.out.data = nil
	return s.out.n
}

func (s *socket) writable() bool { return s.raw.Write(s.check) == nil && s.ready }

func (s *socket) waitWritable() error {
	if s == nil {
		return nil
	}
	return s.raw.Write(rawio.Writable)
}

// path is safe for concurrent use.
func (s *socket) path() (path liveness.Path) {
	if s == nil {
		return path
	}
	_ = s.raw.Control(func(fd uintptr) {
		if info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
			path = liveness.Path{
				RTT:       time.Duration(info.Rtt) * time.Microsecond,
				Delivered: info.Bytes_acked, Lost: int64(info.Total_retrans) - int64(info.Dsack_dups),
				Backlog: info.Notsent_bytes > 0,
			}
		}
	})
	return path
}
