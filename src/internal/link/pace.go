package link

import "time"

const (
	// A write holds at most one burst and one more frame.
	maxBurst  = 128 << 10
	minBurst  = 1 << 10
	slowWrite = time.Millisecond

	// What the kernel may hold unsent, on a slow link and on a fast one.
	shortQueue = 16 << 10
	longQueue  = 256 << 10
)

// pace sizes writes and the kernel's queue to about a millisecond of the link.
// On a slow link the backlog then stands in our queue, where it is fair. On a
// fast one, packets are seldom copied there at all.
type pace struct {
	burst  int
	unsent int // as last set
}

// adapt takes the time for which the socket has just kept us waiting.
func (p *pace) adapt(s *socket, waited time.Duration) {
	if waited > slowWrite {
		p.burst = max(p.burst/2, minBurst)
	} else {
		p.burst = min(p.burst+p.burst/8, maxBurst)
	}
	switch {
	case p.burst == maxBurst && p.unsent != longQueue:
		p.unsent = longQueue
	case p.burst <= maxBurst/4 && p.unsent != shortQueue:
		p.unsent = shortQueue
	default:
		return
	}
	s.limitUnsent(p.unsent)
}
