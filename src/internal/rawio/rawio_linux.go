package rawio

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Read reads from a socket. It returns unix.EAGAIN if nothing is waiting.
func Read(fd uintptr, b []byte) (int, unix.Errno) { return transfer(unix.SYS_READ, fd, b) }

// Write writes to a socket. It returns unix.EAGAIN if nothing fits.
func Write(fd uintptr, b []byte) (int, unix.Errno) { return transfer(unix.SYS_WRITE, fd, b) }

func transfer(call, fd uintptr, b []byte) (int, unix.Errno) {
	for {
		switch n, _, errno := unix.RawSyscall(call, fd, uintptr(unsafe.Pointer(unsafe.SliceData(b))), uintptr(len(b))); errno {
		case 0:
			return int(n), 0
		case unix.EINTR:
		default:
			return 0, errno
		}
	}
}

// Readable reports whether a read would return at once.
func Readable(fd uintptr) bool { return poll(fd, unix.POLLIN) }

// Writable reports whether a write would return at once.
func Writable(fd uintptr) bool { return poll(fd, unix.POLLOUT) }

func poll(fd uintptr, events int16) bool {
	for {
		request, timeout := unix.PollFd{Fd: int32(fd), Events: events}, unix.Timespec{}
		n, _, errno := unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&request)), 1, uintptr(unsafe.Pointer(&timeout)), 0, 0, 0)
		if errno != unix.EINTR {
			return n != 0
		}
	}
}
