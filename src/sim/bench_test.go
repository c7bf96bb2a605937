package sim

import (
	"cmp"
	"io"
	"os"
	"testing"
)

// BenchmarkRun is for profiling the simulator, on the graph that SPINNEY_GRAPH names.
func BenchmarkRun(b *testing.B) {
	graph := cmp.Or(os.Getenv("SPINNEY_GRAPH"), "scalefree:1000")
	for b.Loop() {
		if status := run([]string{"-graph", graph}, io.Discard, os.Stderr); status != 0 {
			b.Fatalf("exit status %d", status)
		}
	}
}
