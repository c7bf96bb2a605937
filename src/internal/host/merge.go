package host

import (
	"bytes"
	"encoding/binary"

	"gvisor.dev/gvisor/pkg/tcpip/checksum"

	"github.com/spinney-net/spinney/src/internal/identity"
)

const (
	// runWindow is how many interleaved flows are followed.
	runWindow = 16
	// maxRun is the most UDP segments that every kernel takes at once.
	maxRun = 64
)

// merger joins the consecutive segments of each flow, so that one system call
// and one pass through the kernel's stack serve for all. No payload is copied.
type merger struct {
	udp bool // whether the device takes runs of UDP too

	packets [][]byte
	runs    []run
	next    []int // for each packet, the index of the next in its run

	header [offloadLen]byte
	parts  [][]byte
}

// run is packets that can be written as one.
type run struct {
	first, last, count int
	layout             layout
	size               int // once merged
	open               bool
}

// layout says where a segment's headers are.
type layout struct {
	proto     uint8
	addresses uint8 // in both families the ports follow them
	transport uint8
	payload   uint8
}

// group sorts packets into runs, in an order that keeps each flow's own.
func (m *merger) group(packets [][]byte) []run {
	m.packets, m.runs, m.next = packets, m.runs[:0], m.next[:0]
	floor := 0 // a packet whose flow we cannot tell is overtaken by none
	for i, pkt := range packets {
		m.next = append(m.next, 0)
		l, ok := segmentLayout(pkt)
		if !ok {
			floor = len(m.runs) + 1
		} else if r := m.lastRun(floor, pkt, l); r != nil && m.continues(r, pkt, l) {
			m.next[r.last] = i
			r.last, r.count, r.size = i, r.count+1, r.size+len(pkt)-int(l.payload)
			r.open = len(pkt) == len(packets[r.first]) && r.count < maxRun && l.flags(pkt) == tcpFlagACK
			continue
		}
		open := ok && l.flags(pkt) == tcpFlagACK && (m.udp || l.proto != protoUDP)
		m.runs = append(m.runs, run{first: i, last: i, count: 1, layout: l, size: len(pkt), open: open})
	}
	return m.runs
}

// segmentLayout accepts a whole TCP or UDP packet that has no extension header
// or IP option, and is no fragment.
func segmentLayout(pkt []byte) (l layout, ok bool) {
	switch {
	case wholeIPv6(pkt):
		l = layout{proto: pkt[nextHeaderAt], addresses: sourceAt, transport: ipv6HeaderLen}
	case wholeIPv4(pkt) && v4HeaderLen(pkt) == ipv4HeaderLen && !v4Upper(pkt).fragment:
		l = layout{proto: pkt[v4ProtoAt], addresses: v4SourceAt, transport: ipv4HeaderLen}
	default:
		return l, false
	}
	switch segment := pkt[l.transport:]; {
	case l.proto == protoUDP && len(segment) >= udpHeaderLen:
		l.payload = l.transport + udpHeaderLen
		return l, int(binary.BigEndian.Uint16(segment[udpLengthAt:])) == len(segment)
	case l.proto == protoTCP && len(segment) >= tcpHeaderLen:
		l.payload = l.transport + uint8(tcpLen(segment))
		return l, tcpLen(segment) >= tcpHeaderLen && tcpLen(segment) <= len(segment)
	}
	return l, false
}

// lastRun returns the latest run of pkt's flow, or nil.
func (m *merger) lastRun(floor int, pkt []byte, l layout) *run {
	for i := len(m.runs) - 1; i >= max(floor, len(m.runs)-runWindow); i-- {
		r := &m.runs[i]
		if r.layout.proto == l.proto && bytes.Equal(r.layout.flow(m.packets[r.first]), l.flow(pkt)) {
			return r
		}
	}
	return nil
}

// continues reports whether splitting the run, with pkt added, would give pkt back.
func (m *merger) continues(r *run, pkt []byte, l layout) bool {
	first, payload := m.packets[r.first], len(pkt)-int(l.payload)
	if !r.open || l != r.layout || payload == 0 || len(pkt) > len(first) || r.size+payload > maxPacket ||
		!sameNetworkHeader(first, pkt, r.count) {
		return false
	}
	if a, b := first[l.transport:l.payload], pkt[l.transport:l.payload]; l.proto == protoTCP {
		sent := binary.BigEndian.Uint32(b[tcpSequenceAt:]) - binary.BigEndian.Uint32(a[tcpSequenceAt:])
		if sent != uint32(r.size-int(l.payload)) || b[tcpFlagsAt]&^tcpFlagPSH != tcpFlagACK ||
			!same(a, b, tcpAckAt, tcpFlagsAt) || !same(a, b, tcpWindowAt, tcpChecksumAt) || !same(a, b, tcpChecksumAt+checksum.Size, len(a)) {
			return false
		}
	}
	return l.intact(pkt) && (r.count > 1 || l.intact(first))
}

// sameNetworkHeader compares the first packet of a flow with the one n after it.
func sameNetworkHeader(a, b []byte, n int) bool {
	if a[0]>>4 == 6 {
		return same(a, b, 0, lengthAt) && same(a, b, nextHeaderAt, sourceAt)
	}
	counted := binary.BigEndian.Uint16(b[v4IDAt:])-binary.BigEndian.Uint16(a[v4IDAt:]) == uint16(n)
	return same(a, b, 0, v4LengthAt) && same(a, b, v4FragmentAt, v4ChecksumAt) && (counted || v4Fragment(a)&dontFragment != 0)
}

func same(a, b []byte, from, to int) bool { return bytes.Equal(a[from:to], b[from:to]) }

// intact checks a segment's checksums, since the kernel checks none of a run.
// A packet from a node's own address has crossed no wire but under the
// session's seal, so it is spared the work.
func (l layout) intact(pkt []byte) bool {
	segment := pkt[l.transport:]
	switch {
	case l.proto == protoUDP && binary.BigEndian.Uint16(segment[udpChecksumAt:]) == 0:
		return false
	case l.transport == ipv4HeaderLen && checksum.Checksum(pkt[:ipv4HeaderLen], 0) != 0xffff:
		return false
	}
	return identity.NodeAddresses.Contains(source(pkt)) || checksum.Checksum(segment, l.pseudoSum(pkt, len(segment))) == 0xffff
}

func (l layout) pseudoSum(pkt []byte, length int) uint16 {
	return checksum.Checksum(pkt[l.addresses:l.transport], checksum.Combine(uint16(l.proto), uint16(length)))
}

// flow returns a segment's addresses and ports.
func (l layout) flow(pkt []byte) []byte { return pkt[l.addresses : l.transport+portsLen] }

// flags returns a segment's TCP flags. A datagram counts as a plain segment.
func (l layout) flags(pkt []byte) uint8 {
	if l.proto == protoUDP {
		return tcpFlagACK
	}
	return pkt[l.transport+tcpFlagsAt]
}

// frame returns the parts of the write for one run. It edits the run's first packet.
func (m *merger) frame(r run) [][]byte {
	first, l := m.packets[r.first], r.layout
	m.parts = append(m.parts[:0], m.header[:], first)
	if r.count == 1 {
		offload{}.encode(&m.header)
		return m.parts
	}
	for i := r.first; i != r.last; {
		i = m.next[i]
		m.parts = append(m.parts, m.packets[i][l.payload:])
	}
	o := offload{flags: flagPartial, headers: int(l.payload), segment: len(first) - int(l.payload), sumStart: int(l.transport)}
	segment, length := first[l.transport:], r.size-int(l.transport)
	if l.proto == protoUDP {
		o.kind, o.sumOffset = kindUDP, udpChecksumAt
		binary.BigEndian.PutUint16(segment[udpLengthAt:], uint16(length))
	} else {
		o.kind, o.sumOffset = kindTCPv6, tcpChecksumAt
		if l.transport == ipv4HeaderLen {
			o.kind = kindTCPv4
		}
		segment[tcpFlagsAt] = l.flags(m.packets[r.last])
	}
	setLength(first, r.size)
	checksum.Put(segment[o.sumOffset:], l.pseudoSum(first, length))
	o.encode(&m.header)
	return m.parts
}
