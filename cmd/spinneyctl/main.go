// Spinneyctl shows and controls a running Spinney node, through its admin socket.
package main

import (
	"os"

	"github.com/spinney-net/spinney/src/admin/ctl"
)

func main() { os.Exit(ctl.Main(os.Args[1:])) }
