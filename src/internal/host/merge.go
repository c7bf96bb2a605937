package host

import "bytes"

// The Linux device turns a run of segments into one system call, by appending
// the later payloads to the first packet, if that has the capacity. Giving
// every packet 64 KiB for this would cost 8 MiB a batch. So packets lie close
// together, and just before a write the first of each run moves to a place with
// room for its run. The device decides what really merges: a wrong guess here
// costs only speed.
type merger struct {
	runs  [batchPackets]run
	spare [batchBytes]byte // enough, since a run is shorter merged than apart
}

// run is a series of segments of one flow that the device is likely to merge.
type run struct {
	first  int // index of its first packet
	layout layout
	size   int // once merged
	open   bool
}

// layout says where a segment's headers are.
type layout struct {
	proto     uint8
	addresses uint8 // in both families the ports follow them
	transport uint8
	payload   uint8
}

const (
	portsLen     = 4
	udpHeaderLen = 8
	tcpHeaderLen = 20
	tcpAckAt     = 8
	tcpOffsetAt  = 12
	tcpFlagsAt   = 13
	tcpFlagACK   = 0x10

	// maxMerged is less than a packet as the device counts the offset twice.
	maxMerged = maxPacket - offset

	// runWindow is how many interleaved flows are followed.
	runWindow = 16
)

// makeRoom replaces the first buffer of each run with a copy that can grow.
func (m *merger) makeRoom(bufs [][]byte) {
	spare := m.spare[:]
	for _, r := range m.findRuns(bufs) {
		if first := bufs[r.first]; offset+r.size > len(first) {
			room := 2*offset + r.size
			bufs[r.first] = append(spare[:0:room], first...)
			spare = spare[room:]
		}
	}
}

func (m *merger) findRuns(bufs [][]byte) []run {
	runs := m.runs[:0]
	for i, buf := range bufs {
		pkt := buf[offset:]
		l, ok := segmentLayout(pkt)
		if !ok {
			continue
		}
		r := lastRun(runs, bufs, pkt, l)
		if r == nil || !r.extend(bufs[r.first][offset:], pkt, l) {
			runs = append(runs, run{first: i, layout: l, size: len(pkt), open: !l.endsRun(pkt)})
		}
	}
	return runs
}

// segmentLayout accepts a TCP or UDP packet that has a payload, has no extension
// header or IP option, and is no fragment.
func segmentLayout(pkt []byte) (l layout, ok bool) {
	switch {
	case isIPv6(pkt):
		l = layout{proto: pkt[nextHeaderAt], addresses: sourceAt, transport: ipv6HeaderLen}
	case isIPv4(pkt) && v4HeaderLen(pkt) == ipv4HeaderLen && !v4Upper(pkt).fragment:
		l = layout{proto: pkt[v4ProtoAt], addresses: v4SourceAt, transport: ipv4HeaderLen}
	default:
		return l, false
	}
	switch data := pkt[l.transport:]; {
	case l.proto == protoUDP:
		l.payload = l.transport + udpHeaderLen
	case l.proto == protoTCP && len(data) > tcpHeaderLen && data[tcpOffsetAt]>>4 >= tcpHeaderLen/4:
		l.payload = l.transport + data[tcpOffsetAt]>>4*4
	default:
		return l, false
	}
	return l, int(l.payload) < len(pkt)
}

// lastRun returns the latest run of pkt's flow, or nil.
func lastRun(runs []run, bufs [][]byte, pkt []byte, l layout) *run {
	for i := len(runs) - 1; i >= max(0, len(runs)-runWindow); i-- {
		r := &runs[i]
		if r.layout.proto == l.proto && bytes.Equal(r.layout.flow(bufs[r.first][offset:]), l.flow(pkt)) {
			return r
		}
	}
	return nil
}

// extend adds pkt to the run that starts with first, if it can follow.
func (r *run) extend(first, pkt []byte, l layout) bool {
	size := r.size + len(pkt) - int(l.payload)
	if !r.open || l != r.layout || len(pkt) > len(first) || size > maxMerged {
		return false
	}
	if l.proto == protoTCP {
		a, b := first[l.transport:l.payload], pkt[l.transport:l.payload]
		if !bytes.Equal(a[tcpAckAt:tcpFlagsAt], b[tcpAckAt:tcpFlagsAt]) ||
			!bytes.Equal(a[tcpHeaderLen:], b[tcpHeaderLen:]) {
			return false
		}
	}
	r.size, r.open = size, len(pkt) == len(first) && !l.endsRun(pkt)
	return true
}

// flow returns a segment's addresses and ports.
func (l layout) flow(pkt []byte) []byte { return pkt[l.addresses : l.transport+portsLen] }

// endsRun reports whether a segment has a TCP flag that nothing can follow.
func (l layout) endsRun(pkt []byte) bool {
	return l.proto == protoTCP && pkt[l.transport+tcpFlagsAt] != tcpFlagACK
}
