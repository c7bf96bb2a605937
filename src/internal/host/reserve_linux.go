package host

import "golang.org/x/sys/unix"

// reserve returns memory that costs nothing until it is touched. On the Go heap
// it would count as live, and let as much garbage pile up beside it.
func reserve(size int) (mem []byte, free func()) {
	mem, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return make([]byte, size), func() {}
	}
	// One touch of a huge page costs 2 MiB. This fails where there are none.
	_ = unix.Madvise(mem, unix.MADV_NOHUGEPAGE)
	return mem, func() { _ = unix.Munmap(mem) }
}
