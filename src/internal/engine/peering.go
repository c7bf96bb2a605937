package engine

// This file is the life of one peering: greeted, given a port, proven by its
// first announcement, and taken away again.

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spinney-net/spinney/src/internal/link"
	"github.com/spinney-net/spinney/src/internal/transport"
	"github.com/spinney-net/spinney/src/internal/wire"
)

// maxAnnouncements bounds those of one peer that wait to be verified. None may be
// lost, so beyond it the link's reader waits, and TCP slows the peer down.
const maxAnnouncements = 8

// peering is a link's place in the engine, and its link.Handler.
type peering struct {
	*forwarder
	link    *link.Link
	conn    *transport.Conn
	network link.NetworkKey
	// announcements holds a token for each one in the inbox.
	announcements chan struct{}
	// established belongs to the link's reader.
	established bool

	// These belong to the control goroutine.
	since  time.Time // zero until proven
	failed bool
}

// Serve runs a peering over a connection until either ends. It is a transport.Handler.
func (e *Engine) Serve(ctx context.Context, conn *transport.Conn) error {
	cfg := e.linkCfg
	cfg.Network = e.policy.Load().NetworkKey
	l, err := link.Greet(ctx, conn.Conn, cfg)
	if errors.Is(err, link.ErrSelf) {
		return transport.Permanent(err)
	}
	if err != nil {
		return err
	}
	p := &peering{
		forwarder: e.newForwarder(new(inbox)), link: l, conn: conn, network: cfg.Network,
		announcements: make(chan struct{}, maxAnnouncements),
	}
	refusal, err := inspect(e.ctx, e, p.attach)
	if err = errors.Join(err, refusal); err != nil {
		return err
	}
	err = l.Run(ctx, p)
	e.mail.post(p.inbox, p.detach)
	if ctx.Err() != nil {
		err = context.Cause(ctx) // the reader may have met the closed connection first
	}
	if p.established {
		e.log.Infof("disconnected from %v: %v", p, err)
	}
	return err
}

func (p *peering) String() string {
	return fmt.Sprintf("%v at %s", p.link.Remote.Box.Address(), p.conn.Remote)
}

func (e *Engine) peeringAt(port wire.Port) *peering {
	if all := *e.peerings.Load(); port < wire.Port(len(all)) {
		return all[port]
	}
	return nil
}

// attach takes the lowest free port, so that a peer which comes back tends to
// get its coordinates back.
func (p *peering) attach(now time.Time) error {
	if err := p.checkNow(); err != nil {
		return err
	}
	all := slices.Clone(*p.peerings.Load())
	port := 1 + slices.Index(all[1:], nil)
	if port == 0 {
		port, all = len(all), append(all, nil)
	}
	p.from, all[port] = wire.Port(port), p
	p.peerings.Store(&all)
	p.router.LinkUp(now, p.from, p.link.Remote.Box, p.link.Remote.Sig)
	return nil
}

func (p *peering) detach(now time.Time) {
	p.router.LinkDown(now, p.from)
	p.totals.addLink(p.link)
	all := slices.Clone(*p.peerings.Load())
	all[p.from] = nil
	p.peerings.Store(&all)
	if !p.since.IsZero() {
		p.reportChange()
	}
}

// Announcement implements link.Handler. It waits for the verdict on the first.
func (p *peering) Announcement(a wire.Announcement) error {
	if !p.established {
		return p.prove(a)
	}
	select {
	case p.announcements <- struct{}{}:
	case <-p.link.Closed():
		return nil
	}
	p.mail.post(p.inbox, func(now time.Time) {
		<-p.announcements
		if p.failed {
			return
		}
		if err := p.router.HandleAnnouncement(now, p.from, a); err != nil {
			p.refuse(err)
		}
	})
	return nil
}

func (p *peering) prove(a wire.Announcement) error {
	verdict := make(chan error, 1)
	p.mail.post(p.inbox, func(now time.Time) {
		err := p.checkProof()
		if err == nil {
			err = p.router.HandleAnnouncement(now, p.from, a)
		}
		if err == nil {
			p.noteAnswer()
			p.since = now
			p.router.SetFeatures(p.from, p.link.Features())
			p.suspectTwins()
			p.reportChange()
		}
		verdict <- err
	})
	select {
	case err := <-verdict:
		if err != nil {
			return err
		}
	case <-p.ctx.Done():
		return ErrClosed
	}
	p.established = true
	p.conn.Established()
	p.log.Infof("connected to %v", p)
	p.reportLAN()
	return nil
}

// suspectTwins checks the other peerings with the same node. If it has
// restarted they are dead, and would still win every tie.
func (p *peering) suspectTwins() {
	for _, port := range p.router.Ports(p.link.Remote.Box) {
		if twin := p.peeringAt(port); twin != p {
			twin.link.Suspect()
		}
	}
}

// Stalled implements link.Handler.
func (p *peering) Stalled(stalled bool) {
	p.mail.post(p.inbox, func(now time.Time) {
		if stalled {
			p.log.Infof("%v has stopped answering", p)
		} else {
			p.log.Infof("%v answers again", p)
		}
		p.router.LinkStalled(now, p.from, stalled)
	})
}
