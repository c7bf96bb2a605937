package engine

// This file decides who may peer. A greeting's claim is enough to refuse it, so
// that is checked first, before we have told the other side anything. Only proven
// keys are ever let in.

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spinney-net/spinney/src/internal/identity"
	"github.com/spinney-net/spinney/src/internal/link"
	"github.com/spinney-net/spinney/src/internal/router"
	"github.com/spinney-net/spinney/src/internal/transport"
)

// Policy says who may peer, and who may send us traffic. It never changes once set.
type Policy struct {
	NetworkKey link.NetworkKey
	// Allowed lists who may open a peering to us, other than over a LAN. If it is
	// empty, anyone may.
	Allowed map[identity.BoxKey]bool
	// MaxInbound bounds the peerings opened by nodes that are neither allowed by
	// name nor among Peers.
	MaxInbound int
	Peers      []transport.Peer
	Firewall   *router.Firewall
}

var (
	errNotAllowed  = errors.New("is not in AllowedEncryptionPublicKeys")
	errWrongPin    = errors.New("its keys are not those that the URI pins")
	errUnprovenPin = errors.New("it is Yggdrasil 0.3, which proves its ed25519 key only over tls://; pin its curve25519 key too")
	errWrongCert   = errors.New("its TLS certificate is not for the signing key in its greeting")
	errFull        = errors.New("MaxInboundPeers has been reached")
	errNewNetwork  = errors.New("NetworkKey has changed")
)

// SetPolicy also ends the peerings and sessions that the policy does not allow.
func (e *Engine) SetPolicy(ctx context.Context, policy *Policy) error {
	return e.call(ctx, func(time.Time) {
		e.policy.Store(policy)
		e.router.SetFirewall(policy.Firewall)
		e.learnConfigured(policy)
		byAge := e.proven()
		slices.SortStableFunc(byAge, func(a, b *peering) int { return a.since.Compare(b.since) })
		guests := 0
		for _, p := range byAge {
			if err := p.check(policy, guests); err != nil {
				p.refuse(err)
			} else if p.isGuest(policy) {
				guests++
			}
		}
	})
}

// learnConfigured keeps the keys of configured peers: those pinned, and those
// that have answered at an address which is still configured.
func (e *Engine) learnConfigured(policy *Policy) {
	answered := map[string]identity.BoxKey{}
	e.configured = map[identity.BoxKey]bool{}
	for _, peer := range policy.Peers {
		if key, ok := e.answered[peer.URI.Key()]; ok {
			answered[peer.URI.Key()], e.configured[key] = key, true
		}
		for _, key := range peer.URI.Pins.Box {
			e.configured[key] = true
		}
	}
	e.answered = answered
}

func (p *peering) isGuest(policy *Policy) bool {
	key := p.link.Remote.Box
	return p.conn.Inbound && !policy.Allowed[key] && !p.configured[key]
}

// checkNow judges a new peering beside those that there are.
func (p *peering) checkNow() error {
	policy, guests := p.policy.Load(), 0
	for _, other := range *p.peerings.Load() {
		// A node that has restarted must not be kept out by its own stale link.
		if other != nil && !other.since.IsZero() && !other.failed && other.isGuest(policy) && !other.mayBeStale(p) {
			guests++
		}
	}
	return p.check(policy, guests)
}

// mayBeStale excuses only the oldest link with a node, or one key could take
// any number of places.
func (p *peering) mayBeStale(newer *peering) bool {
	key := newer.link.Remote.Box
	return p.link.Remote.Box == key && p.router.Ports(key)[0] == p.from
}

// check judges the keys of the greeting.
func (p *peering) check(policy *Policy, otherGuests int) error {
	conn, claim := p.conn, &p.link.Remote
	switch {
	case p.network != policy.NetworkKey:
		return errNewNetwork
	case !conn.URI.Pins.Allow(claim.Box, claim.Sig):
		return fmt.Errorf("%w: it shows curve25519=%v", errWrongPin, claim.Box)
	case conn.Certified != nil && *conn.Certified != claim.Sig:
		return errWrongCert
	case conn.Inbound && conn.Origin != transport.LAN && len(policy.Allowed) > 0 && !policy.Allowed[claim.Box]:
		return fmt.Errorf("its key %v %w", claim.Box, errNotAllowed)
	case p.isGuest(policy) && otherGuests >= policy.MaxInbound:
		return errFull
	}
	return nil
}

// checkProof follows the peer's first link messages, which prove its encryption
// key. Its signing key needs more, since an announcement can be replayed.
func (p *peering) checkProof() error {
	pins := p.conn.URI.Pins
	if len(pins.Sig) > 0 && len(pins.Box) == 0 && !p.link.Extended() && p.conn.Certified == nil {
		return errUnprovenPin
	}
	return p.checkNow()
}

// noteAnswer remembers who is at a configured address.
func (p *peering) noteAnswer() {
	if !p.conn.Inbound && p.conn.Origin == transport.Configured {
		p.answered[p.conn.URI.Key()] = p.link.Remote.Box
		p.learnConfigured(p.policy.Load())
	}
}

func (p *peering) refuse(why error) {
	p.failed = true
	p.link.Close(why)
}

// logRefusals says why a node's traffic does not pass, but not for every attempt.
func (e *Engine) logRefusals(keys []identity.BoxKey) {
	for _, key := range keys {
		if e.refusalLimit.Allow() {
			e.log.Infof("SessionFirewall refuses %v, whose key is %v", key.Address(), key)
		}
	}
}
