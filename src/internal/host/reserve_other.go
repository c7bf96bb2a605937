//go:build !linux

package host

// reserve uses the heap: devices on these systems read one packet at a time.
func reserve(size int) (mem []byte, free func()) {
	return make([]byte, size), func() {}
}
