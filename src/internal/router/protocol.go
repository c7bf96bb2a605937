package router

// This file puts protocol messages into their boxes, and takes them out.

import (
	"slices"
	"time"

	"github.com/spinney-net/spinney/src/internal/drop"
	"github.com/spinney-net/spinney/src/internal/identity"
	"github.com/spinney-net/spinney/src/internal/wire"
)

const (
	nodeInfoPerSecond = 20
	// cachedKeys is the size of each of the key cache's two generations.
	cachedKeys = 2048
)

// Answer is a response that a driver may be waiting for after Ask. Nothing has
// checked that it was asked for.
type Answer struct {
	From identity.BoxKey
	// Message is a wire.DHTResponse, NodeInfoResponse or TraceResponse.
	Message Encoder
}

// Encoder is a message of package wire.
type Encoder interface {
	Append(b []byte) []byte
}

// Ask sends a request on the driver's behalf.
func (r *Router) Ask(to wire.Contact, request Encoder) { r.send(to, request.Append(nil)) }

// SetNodeInfo replaces the JSON that the node tells about itself.
func (r *Router) SetNodeInfo(json []byte) { r.cfg.NodeInfo = json }

func (r *Router) send(to wire.Contact, plain []byte) {
	m := wire.Protocol{Route: wire.Route(to.Coords), To: to.Key, From: r.cfg.Identity.Box}
	port := r.NextHop(m.Route, 0)
	if port == 0 {
		r.cfg.Drops.Add(drop.NoRoute)
		return
	}
	key, err := r.keys.get(r.cfg.Identity, to.Key)
	if err != nil {
		r.cfg.Drops.Add(drop.Malformed)
		return
	}
	r.keys.put(to.Key, key)
	r.cfg.Rand.Fill(m.Nonce[:])
	const envelope = 128
	data := m.Append(make([]byte, 0, envelope+len(m.Route)+len(plain)))
	r.out.Messages = append(r.out.Messages, Message{port, r.cfg.Identity.Suite.Seal(data, plain, &m.Nonce, &key)})
}

// HandleMessage takes a routed message that has no next hop: a protocol
// message, or traffic that the data plane could not open.
func (r *Router) HandleMessage(now time.Time, msg []byte) {
	var why drop.Reason
	if code, _ := wire.PeekCode(msg); code == wire.CodeTraffic {
		why = r.handleTraffic(now, msg)
	} else {
		why = r.handleProtocol(now, msg)
	}
	if why != drop.None {
		r.cfg.Drops.Add(why)
	}
}

func (r *Router) handleTraffic(now time.Time, msg []byte) drop.Reason {
	m, err := wire.DecodeTraffic(msg)
	if err != nil {
		return drop.Malformed
	}
	packet, s, why := r.sessions.Receive(now, msg, &m)
	if why == drop.None {
		if s.Stir() {
			r.sessions.Wake(now, s)
		}
		r.out.Deliver = append(r.out.Deliver, Packet{s, packet})
	}
	return why
}

func (r *Router) handleProtocol(now time.Time, msg []byte) drop.Reason {
	id := r.cfg.Identity
	m, err := wire.DecodeProtocol(msg)
	switch {
	case err != nil:
		return drop.Malformed
	case m.To != id.Box:
		return drop.NoRoute
	case m.From == id.Box:
		return drop.Replayed
	}
	key, err := r.keys.get(id, m.From)
	if err != nil {
		return drop.Undecryptable
	}
	plain, ok := id.Suite.Open(nil, m.Payload, &m.Nonce, &key)
	if !ok {
		return drop.Undecryptable
	}
	r.keys.put(m.From, key)
	why, err := r.dispatch(now, m.From, plain)
	if err != nil {
		return drop.Malformed
	}
	return why
}

// dispatch skips codes that it does not know, which leaves room for extensions.
func (r *Router) dispatch(now time.Time, from identity.BoxKey, plain []byte) (drop.Reason, error) {
	code, err := wire.PeekCode(plain)
	switch code {
	case wire.CodeSessionPing, wire.CodeSessionPong:
		var m wire.SessionPing
		if m, err = wire.DecodeSessionPing(plain); err == nil {
			return r.handlePing(now, from, m), nil
		}
	case wire.CodeDHTRequest:
		var m wire.DHTRequest
		if m, err = wire.DecodeDHTRequest(plain); err == nil {
			r.dht.HandleRequest(now, from, m)
		}
	case wire.CodeDHTResponse:
		var m wire.DHTResponse
		if m, err = wire.DecodeDHTResponse(plain); err == nil {
			answer := m
			answer.Candidates = slices.Clone(m.Candidates)
			r.out.Answers = append(r.out.Answers, Answer{from, answer})
			r.dht.HandleResponse(now, from, m)
		}
	case wire.CodeNodeInfoRequest:
		var m wire.NodeInfoRequest
		if m, err = wire.DecodeNodeInfoRequest(plain); err == nil {
			return r.tellNodeInfo(now, wire.Contact{Key: from, Coords: m.Coords}), nil
		}
	case wire.CodeNodeInfoResponse:
		var m wire.NodeInfoResponse
		if m, err = wire.DecodeNodeInfoResponse(plain); err == nil {
			r.out.Answers = append(r.out.Answers, Answer{from, m})
		}
	case wire.CodeTraceRequest:
		var m wire.TraceRequest
		if m, err = wire.DecodeTraceRequest(plain); err == nil {
			r.send(wire.Contact{Key: from, Coords: m.Coords}, r.Trace(m).Append(nil))
		}
	case wire.CodeTraceResponse:
		var m wire.TraceResponse
		if m, err = wire.DecodeTraceResponse(plain); err == nil {
			r.out.Answers = append(r.out.Answers, Answer{from, m})
		}
	}
	return drop.None, err
}

func (r *Router) handlePing(now time.Time, from identity.BoxKey, m wire.SessionPing) drop.Reason {
	if !m.Pong && r.sessions.Get(from) == nil && !r.admits(from, false) {
		return drop.Firewalled
	}
	return r.sessions.Handle(now, from, m)
}

func (r *Router) tellNodeInfo(now time.Time, to wire.Contact) drop.Reason {
	if !r.nodeInfoLimit.AllowN(now, 1) {
		return drop.RateLimited
	}
	r.send(to, wire.NodeInfoResponse{Coords: r.place.Coords, JSON: r.cfg.NodeInfo}.Append(nil))
	return drop.None
}

// keyCache saves a key exchange for each message. When its young generation is
// full it becomes the old one, so keys in use stay and the rest fall out.
type keyCache struct {
	young, old map[identity.BoxKey]identity.SharedKey
}

func (c *keyCache) get(id *identity.Identity, with identity.BoxKey) (identity.SharedKey, error) {
	if key, ok := c.young[with]; ok {
		return key, nil
	}
	if key, ok := c.old[with]; ok {
		return key, nil
	}
	return id.Shared(with)
}

func (c *keyCache) put(with identity.BoxKey, key identity.SharedKey) {
	if c.young == nil || len(c.young) >= cachedKeys {
		c.old, c.young = c.young, map[identity.BoxKey]identity.SharedKey{}
	}
	c.young[with] = key
}
