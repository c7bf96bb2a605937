package engine

import (
	"bytes"
	"hash/maphash"
	"sync"
	"time"

	"github.com/spinney-net/spinney/src/internal/transport"
)

const (
	// maxInboxBytes bounds what one link, or the host, has waiting for the control plane.
	maxInboxBytes = 512 << 10
	// maxMailboxBytes bounds all inboxes together, beyond the first
	// assuredInboxBytes of each.
	maxMailboxBytes   = 4 << 20
	assuredInboxBytes = 8 << 10
	// eventCost is charged for each message besides its bytes.
	eventCost = 256
)

type event struct {
	run  func(now time.Time)
	cost int
}

// inbox holds the events of one source, in order. The mailbox's lock guards it.
type inbox struct {
	events []event
	bytes  int
}

// lobby holds the handshakes of connections that have proved nothing. Those from
// one source share an inbox, so that many of them get no more turns than one.
type lobby struct {
	seed    maphash.Seed
	inboxes [64]inbox
}

func (l *lobby) inbox(conn *transport.Conn) *inbox {
	return &l.inboxes[maphash.Comparable(l.seed, conn.Source())%uint64(len(l.inboxes))]
}

// mailbox is the way into the control goroutine. Inboxes take turns, so a flood
// from one source delays only that source.
type mailbox struct {
	mu     sync.Mutex
	ready  []*inbox // those with events
	bytes  int
	signal chan struct{}
}

// post queues an event that must not be lost. Its sender bounds how many there are.
func (m *mailbox) post(in *inbox, run func(now time.Time)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.add(in, event{run: run})
}

// offer queues an event with a copy of data, unless the inbox is full.
func (m *mailbox) offer(in *inbox, data []byte, run func(now time.Time, data []byte)) bool {
	cost := len(data) + eventCost
	m.mu.Lock()
	defer m.mu.Unlock()
	if want := in.bytes + cost; want > maxInboxBytes || want > assuredInboxBytes && m.bytes+cost > maxMailboxBytes {
		return false
	}
	owned := bytes.Clone(data)
	m.add(in, event{func(now time.Time) { run(now, owned) }, cost})
	return true
}

func (m *mailbox) add(in *inbox, ev event) {
	if len(in.events) == 0 {
		m.ready = append(m.ready, in)
	}
	in.events = append(in.events, ev)
	in.bytes += ev.cost
	m.bytes += ev.cost
	m.wake()
}

func (m *mailbox) wake() {
	select {
	case m.signal <- struct{}{}:
	default:
	}
}

// next returns the next event, or nil.
func (m *mailbox) next() func(now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.ready) == 0 {
		return nil
	}
	in := m.ready[0]
	ev := in.events[0]
	m.ready[0], in.events[0] = nil, event{}
	m.ready, in.events = m.ready[1:], in.events[1:]
	in.bytes -= ev.cost
	m.bytes -= ev.cost
	if len(in.events) > 0 {
		m.ready = append(m.ready, in)
	}
	return ev.run
}
