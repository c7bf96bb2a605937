// Spinneysim runs a network of Spinney nodes on a virtual clock, and measures it.
package main

import (
	"os"

	"github.com/spinney-net/spinney/src/sim"
)

func main() { os.Exit(sim.Main(os.Args[1:])) }
