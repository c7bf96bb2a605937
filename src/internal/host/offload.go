package host

import (
	"encoding/binary"

	"gvisor.dev/gvisor/pkg/tcpip/checksum"
)

// With offloads, the Linux device passes a run of TCP or UDP segments as one
// large packet, and leaves checksums to whoever needs them. Each packet follows
// a struct virtio_net_hdr, in the machine's byte order:
//
//	0       1      2         4         6          8          10
//	+-------+------+---------+---------+----------+----------+
//	| flags | kind | headers | segment | checksum | checksum |
//	|       |      | length  | size    | start    | offset   |
//	+-------+------+---------+---------+----------+----------+
const (
	offloadLen = 10

	// flagPartial says that the checksum field holds only the pseudo-header's sum.
	flagPartial = 1

	kindSingle = 0
	kindTCPv4  = 1
	kindTCPv6  = 4
	kindUDP    = 5
)

// TCP (RFC 9293) and UDP (RFC 768) headers.
const (
	portsLen = 4

	udpLengthAt   = 4
	udpChecksumAt = 6
	udpHeaderLen  = 8

	tcpSequenceAt = 4
	tcpAckAt      = 8
	tcpOffsetAt   = 12
	tcpFlagsAt    = 13
	tcpWindowAt   = 14
	tcpChecksumAt = 16
	tcpHeaderLen  = 20

	tcpFlagFIN = 0x01
	tcpFlagPSH = 0x08
	tcpFlagACK = 0x10
)

type offload struct {
	flags, kind uint8
	headers     int
	segment     int // bytes of payload in each but the last
	sumStart    int
	sumOffset   int // of the field, from sumStart
}

func decodeOffload(b *[offloadLen]byte) offload {
	field := func(at int) int { return int(binary.NativeEndian.Uint16(b[at:])) }
	return offload{flags: b[0], kind: b[1], headers: field(2), segment: field(4), sumStart: field(6), sumOffset: field(8)}
}

func (o offload) encode(b *[offloadLen]byte) {
	b[0], b[1] = o.flags, o.kind
	for i, field := range [...]int{o.headers, o.segment, o.sumStart, o.sumOffset} {
		binary.NativeEndian.PutUint16(b[2+2*i:], uint16(field))
	}
}

// finishChecksum completes a partial checksum.
func (o offload) finishChecksum(pkt []byte) {
	sum := ^checksum.Checksum(pkt[o.sumStart:], 0)
	if sum == 0 && o.sumOffset == udpChecksumAt {
		sum = 0xffff // the same number; UDP takes 0 for "none"
	}
	checksum.Put(pkt[o.sumStart+o.sumOffset:], sum)
}

func tcpLen(segment []byte) int { return int(segment[tcpOffsetAt]>>4) * 4 }

// setLength writes a packet's size into its IP header.
func setLength(pkt []byte, size int) {
	if pkt[0]>>4 == 6 {
		binary.BigEndian.PutUint16(pkt[lengthAt:], uint16(size-ipv6HeaderLen))
		return
	}
	binary.BigEndian.PutUint16(pkt[v4LengthAt:], uint16(size))
	checksum.Put(pkt[v4ChecksumAt:], 0)
	checksum.Put(pkt[v4ChecksumAt:], ^checksum.Checksum(pkt[:v4HeaderLen(pkt)], 0))
}
