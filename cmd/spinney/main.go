// Spinney runs a node of an encrypted IPv6 overlay network.
package main

import (
	"os"

	"github.com/spinney-net/spinney/src/node/daemon"
)

func main() { os.Exit(daemon.Main(os.Args[1:])) }
