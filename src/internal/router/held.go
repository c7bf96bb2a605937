package router

// This file holds the host's packets while their destination is searched for,
// its session opens, or the way to it is mended.

import (
	"container/list"
	"net/netip"
	"time"

	"github.com/spinney-net/spinney/src/internal/dht"
	"github.com/spinney-net/spinney/src/internal/drop"
	"github.com/spinney-net/spinney/src/internal/identity"
	"github.com/spinney-net/spinney/src/internal/schedule"
	"github.com/spinney-net/spinney/src/internal/session"
	"github.com/spinney-net/spinney/src/internal/wire"
)

const (
	maxBacklogs     = 1024
	maxBacklogBytes = 256 << 10
	maxHeldBytes    = 2 << 20
	// packetCost is what holding a packet takes besides its bytes.
	packetCost = 64

	// A failed search is repeated for searchTime, since the node or the ring
	// may only just be coming up.
	searchTime       = 3 * time.Second
	firstSearchPause = 10 * time.Millisecond
	maxSearchPause   = 250 * time.Millisecond
	// holdTime ends a wait that neither a search nor a session has ended.
	holdTime = 30 * time.Second
)

// backlog is the packets for one destination, oldest first.
type backlog struct {
	dest    netip.Addr
	target  identity.PartialID
	since   time.Time
	pause   time.Duration // before the next search
	packets [][]byte
	bytes   int
	place   *list.Element
}

type held struct {
	byTarget map[identity.PartialID]*backlog
	byAge    list.List
	bytes    int
	timers   schedule.Queue[*backlog]
}

// of returns the backlogs for a session's address and subnet.
func (h *held) of(s *session.Session) (found []*backlog) {
	if len(h.byTarget) == 0 {
		return nil
	}
	for _, dest := range []netip.Addr{s.Address, s.Subnet.Addr()} {
		target, _ := identity.PartialIDOf(dest)
		if b := h.byTarget[target]; b != nil {
			found = append(found, b)
		}
	}
	return found
}

func (h *held) remove(b *backlog) {
	delete(h.byTarget, b.target)
	h.byAge.Remove(b.place)
	h.timers.Remove(b)
	h.bytes -= b.bytes
}

// Send takes a packet that the data plane has no way for, and keeps it. Its
// destination is an identity.Destination.
func (r *Router) Send(now time.Time, dest netip.Addr, packet []byte) {
	target, ok := identity.PartialIDOf(dest)
	if !ok || target.Matches(r.cfg.Identity.Box.NodeID()) {
		r.refuse(packet)
		return
	}
	s := r.sessions.Lookup(dest)
	if s != nil && r.usable(s) {
		r.release(s)
		r.out.Release = append(r.out.Release, Packet{s, packet})
		return
	}
	b := r.held.byTarget[target]
	if b == nil {
		b = &backlog{dest: dest, target: target, since: now, pause: firstSearchPause}
		b.place = r.held.byAge.PushBack(b)
		r.held.byTarget[target] = b
		r.pursue(now, b)
	}
	r.hold(b, packet)
}

// hold keeps a backlog's first packets, which are those that open a connection.
// Room for a new destination comes from the oldest, so that a scan of dead
// addresses cannot shut out a live one.
func (r *Router) hold(b *backlog, packet []byte) {
	cost := len(packet) + packetCost
	if b.bytes+cost > maxBacklogBytes {
		r.cfg.Drops.Add(drop.SetupFull)
		return
	}
	b.packets = append(b.packets, packet)
	b.bytes += cost
	r.held.bytes += cost
	for r.held.bytes > maxHeldBytes || len(r.held.byTarget) > maxBacklogs {
		oldest := r.held.byAge.Front().Value.(*backlog)
		r.held.remove(oldest)
		for range oldest.packets {
			r.cfg.Drops.Add(drop.SetupFull)
		}
	}
}

func (r *Router) usable(s *session.Session) bool {
	path := s.Path()
	return path != nil && r.NextHop(path.Route, 0) != 0
}

// pursue takes the next step towards a backlog's destination.
func (r *Router) pursue(now time.Time, b *backlog) {
	r.held.timers.Set(b, b.since.Add(holdTime))
	if s := r.sessions.Lookup(b.dest); s != nil {
		r.sessions.Resume(now, s)
	} else if !r.dht.Search(now, b.target) {
		r.searchLater(now, b)
	}
}

func (r *Router) searchLater(now time.Time, b *backlog) {
	r.held.timers.Set(b, now.Add(b.pause))
	b.pause = min(b.pause*3/2, maxSearchPause)
}

func (r *Router) tickHeld(now time.Time) {
	for b, ok := r.held.timers.Pop(now); ok; b, ok = r.held.timers.Pop(now) {
		limit := searchTime
		if r.sessions.Lookup(b.dest) != nil {
			limit = holdTime
		}
		if now.Sub(b.since) >= limit {
			r.abandon(b)
		} else {
			r.pursue(now, b)
		}
	}
}

// Search looks a node up on the driver's behalf, without opening a session. It
// returns false if too many searches are running.
func (r *Router) Search(now time.Time, target identity.PartialID, hints ...wire.Contact) bool {
	return r.dht.Search(now, target, hints...)
}

func (r *Router) searchEnded(now time.Time, result dht.Result) {
	b := r.held.byTarget[result.Target]
	switch {
	case !result.Found:
		if b != nil {
			r.searchLater(now, b)
		}
	case b == nil:
		if s := r.sessions.Get(result.Contact.Key); s != nil {
			r.sessions.Found(now, s, result.Contact.Coords)
		}
	case !r.admits(result.Contact.Key, true):
		r.abandon(b)
	case !r.sessions.Open(now, result.Contact):
		r.cfg.Drops.Add(drop.SessionLimit)
		r.abandon(b)
	}
}

func (r *Router) release(s *session.Session) {
	for _, b := range r.held.of(s) {
		if r.sessions.Lookup(b.dest) != s || !r.usable(s) {
			continue
		}
		r.held.remove(b)
		for _, packet := range b.packets {
			r.out.Release = append(r.out.Release, Packet{s, packet})
		}
	}
}

func (r *Router) abandon(b *backlog) {
	r.held.remove(b)
	for _, packet := range b.packets {
		r.refuse(packet)
	}
}

func (r *Router) refuse(packet []byte) {
	r.cfg.Drops.Add(drop.Unreachable)
	r.out.Unreachable = append(r.out.Unreachable, packet)
}
