package host

import (
	"os"

	"github.com/spinney-net/spinney/src/internal/rawio"
)

// pendingOn returns a function that reports whether a file, which may be nil, is readable.
func pendingOn(file *os.File) func() bool {
	raw, err := file.SyscallConn()
	if err != nil {
		return func() bool { return false }
	}
	var readable bool
	check := func(fd uintptr) { readable = rawio.Readable(fd) }
	return func() bool { return raw.Control(check) == nil && readable }
}
