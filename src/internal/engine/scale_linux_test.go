package engine

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// cpuTime is the calling thread's, which other programs do not stretch.
func cpuTime() time.Duration {
	var t unix.Timespec
	check(unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t))
	return time.Duration(t.Nano())
}

// BenchmarkHub reports the quickest round. Each prepares a hub, so give it a
// count: -benchtime 20x.
func BenchmarkHub(b *testing.B) {
	for _, work := range hubWork {
		for _, n := range []int{100, 1000, 4000} {
			b.Run(fmt.Sprint(work.name, "/", n), func(b *testing.B) {
				runtime.LockOSThread()
				defer runtime.UnlockOSThread()
				size, least := 0.0, time.Hour
				for b.Loop() {
					job := work.prepare(n)
					runtime.GC()
					size = allocated(func() {
						start := cpuTime()
						job()
						least = min(least, cpuTime()-start)
					})
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(float64(least)/float64(n), "ns/peering")
				b.ReportMetric(size/float64(n), "B/peering")
			})
		}
	}
}
