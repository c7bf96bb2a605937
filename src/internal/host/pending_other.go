//go:build !linux

package host

import "os"

func pendingOn(*os.File) func() bool { return func() bool { return false } }
