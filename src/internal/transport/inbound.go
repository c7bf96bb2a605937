package transport

import (
	"cmp"
	"container/list"
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/spinney-net/spinney/src/internal/text"
	"github.com/spinney-net/spinney/src/internal/uri"
)

// maxPending bounds the inbound connections that have not proved their keys,
// over all listeners. It leaves room under the usual limit of 1,024 descriptors.
const maxPending = 512

// handshakeTime bounds the start of TLS or a WebSocket on an inbound connection.
const handshakeTime = 10 * time.Second

// serve starts the handler for an accepted connection.
func (l *listener) serve(conn net.Conn) {
	remote := l.uri.Path
	if l.uri.Scheme != uri.Unix {
		remote = text.Printable(conn.RemoteAddr().String())
	}
	host, _, err := net.SplitHostPort(remote)
	if err != nil {
		host = remote
	}
	subject := "No peering from " + host + " on " + l.uri.Key()

	ctx, cancel := context.WithCancelCause(l.m.ctx)
	place := l.m.pending.add(cancel)
	c := &Conn{Conn: conn, Inbound: true, Scheme: l.uri.Scheme, Remote: l.uri.Scheme + "://" + remote, URI: l.uri, Origin: l.origin}
	c.onEstablished = func() {
		l.m.pending.remove(place)
		l.refusals.forget(subject)
	}
	l.m.running.Go(func() {
		defer cancel(nil)
		established, err := false, l.handshake(ctx, c)
		if err == nil {
			established, err = l.m.run(ctx, c)
		} else {
			conn.Close()
			err = cmp.Or(context.Cause(ctx), err)
		}
		l.m.pending.remove(place)
		switch {
		case established || errors.Is(err, errStopping):
		case isPermanent(err): // the dialling side says it, and that may be us
			l.m.log.Debugf("%s: %s", subject, cause(err))
		default:
			l.refusals.report(subject, err)
		}
	})
}

// handshake replaces the connection with the stream inside it, if there is one.
func (l *listener) handshake(ctx context.Context, c *Conn) error {
	if inOverlay(addrPort(c.LocalAddr()).Addr()) || inOverlay(addrPort(c.RemoteAddr()).Addr()) || l.m.tunnelled(c) {
		return errThroughOverlay
	}
	a, ok := l.m.transports[l.uri.Scheme].(acceptor)
	if !ok {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, handshakeTime)
	defer cancel()
	stream, err := a.accept(ctx, c.Conn, l.uri.Path)
	if err == nil {
		c.Conn = stream
	}
	return err
}

// pendingSet holds the inbound connections that have not proved their keys.
// When it is full the oldest goes, not the newest: an honest peer needs only a
// round trip or two, so silent connections cannot lock it out.
type pendingSet struct {
	mu      sync.Mutex
	cancels list.List // of context.CancelCauseFunc, oldest first
}

func (p *pendingSet) add(cancel context.CancelCauseFunc) *list.Element {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.cancels.Len() == maxPending {
		evict := p.cancels.Remove(p.cancels.Front()).(context.CancelCauseFunc)
		evict(errEvicted)
	}
	return p.cancels.PushBack(cancel)
}

// remove does nothing if the connection has left already.
func (p *pendingSet) remove(place *list.Element) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cancels.Remove(place)
}
