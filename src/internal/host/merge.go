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
	first int // index of its first packet
	size  int // once merged
	open  bool
}

const (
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
		headers := segmentHeaders(pkt)
		if headers == 0 {
			continue
		}
		r := lastRun(runs, bufs, pkt)
		if r == nil || !r.extend(bufs[r.first][offset:], pkt, headers) {
			runs = append(runs, run{first: i, size: len(pkt), open: !endsRun(pkt)})
		}
	}
	return runs
}

// segmentHeaders returns the length of the headers of a TCP or UDP packet with
// a payload and no extension header, or 0 for any other.
func segmentHeaders(pkt []byte) int {
	size := ipv6HeaderLen + udpHeaderLen
	switch {
	case len(pkt) <= size || pkt[0]>>4 != 6:
		return 0
	case pkt[nextHeaderAt] == protoUDP:
		return size
	case pkt[nextHeaderAt] != protoTCP || len(pkt) <= ipv6HeaderLen+tcpHeaderLen:
		return 0
	}
	size = ipv6HeaderLen + int(pkt[ipv6HeaderLen+tcpOffsetAt]>>4)*4
	if size < ipv6HeaderLen+tcpHeaderLen || size >= len(pkt) {
		return 0
	}
	return size
}

// lastRun returns the latest run of pkt's flow, or nil.
func lastRun(runs []run, bufs [][]byte, pkt []byte) *run {
	const portsEnd = ipv6HeaderLen + 4
	for i := len(runs) - 1; i >= max(0, len(runs)-runWindow); i-- {
		first := bufs[runs[i].first][offset:]
		if bytes.Equal(first[nextHeaderAt:portsEnd], pkt[nextHeaderAt:portsEnd]) {
			return &runs[i]
		}
	}
	return nil
}

// extend adds pkt to the run that starts with first, if it can follow.
func (r *run) extend(first, pkt []byte, headers int) bool {
	size := r.size + len(pkt) - headers
	if !r.open || len(pkt) > len(first) || size > maxMerged {
		return false
	}
	if pkt[nextHeaderAt] == protoTCP {
		a, b := first[ipv6HeaderLen:headers], pkt[ipv6HeaderLen:headers]
		if !bytes.Equal(a[tcpAckAt:tcpFlagsAt], b[tcpAckAt:tcpFlagsAt]) ||
			!bytes.Equal(a[tcpHeaderLen:], b[tcpHeaderLen:]) {
			return false
		}
	}
	r.size, r.open = size, len(pkt) == len(first) && !endsRun(pkt)
	return true
}

// endsRun reports whether a segment has a TCP flag that nothing can follow.
func endsRun(pkt []byte) bool {
	return pkt[nextHeaderAt] == protoTCP && pkt[ipv6HeaderLen+tcpFlagsAt] != tcpFlagACK
}
