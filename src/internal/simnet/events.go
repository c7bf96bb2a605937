package simnet

import "time"

// actor is whatever an event happens to. The frame is nil for a timer.
type actor interface{ act(f *frame) }

type call func()

func (c call) act(*frame) { c() }

type event struct {
	at     time.Duration
	serial uint64 // keeps simultaneous events, and so each link's frames, in order
	actor  actor
	frame  *frame
}

func (e *event) before(other *event) bool {
	return e.at < other.at || e.at == other.at && e.serial < other.serial
}

// events is a heap. It is where a run spends most of its own time, and
// container/heap would allocate for each event.
type events []event

const fanOut = 4

func (q *events) push(e event) {
	*q = append(*q, e)
	h, i := *q, len(*q)-1
	for i > 0 && e.before(&h[(i-1)/fanOut]) {
		h[i] = h[(i-1)/fanOut]
		i = (i - 1) / fanOut
	}
	h[i] = e
}

func (q *events) pop() event {
	h := *q
	size := len(h) - 1
	first, last, i := h[0], h[size], 0
	for child := 1; child < size; child = i*fanOut + 1 {
		for c, end := child+1, min(child+fanOut, size); c < end; c++ {
			if h[c].before(&h[child]) {
				child = c
			}
		}
		if !h[child].before(&last) {
			break
		}
		h[i], i = h[child], child
	}
	h[i], h[size] = last, event{}
	*q = h[:size]
	return first
}

// alarm is a timer that is never cancelled. A deadline that moves later lets it
// ring early, which spares the queue an event for each move.
type alarm struct {
	at time.Duration // 0 while it is not set
}

func (a *alarm) set(n *Node, deadline time.Time, to actor) {
	// Time always passes, so that a deadline which sticks cannot hang a run.
	at := n.net.now + max(deadline.Sub(n.clock()), time.Nanosecond)
	if !deadline.IsZero() && (a.at == 0 || at < a.at) {
		a.at = at
		n.net.schedule(at, to, nil)
	}
}

// rings reports whether an event at now is the alarm's latest, and if so unsets it.
func (a *alarm) rings(now time.Duration) bool {
	if a.at != now {
		return false
	}
	a.at = 0
	return true
}
