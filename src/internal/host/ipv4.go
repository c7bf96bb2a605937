package host

import "encoding/binary"

// The IPv4 header (RFC 791), which options may follow:
//
//	0         2        4    6          8     9       10         12       16            20
//	+---------+--------+----+----------+-----+-------+----------+--------+-------------+
//	| version | length | ID | flags &  | TTL | proto | checksum | source | destination |
//	| & words |        |    | offset   |     |       |          |        |             |
//	+---------+--------+----+----------+-----+-------+----------+--------+-------------+
const (
	v4LengthAt      = 2
	v4IDAt          = 4
	v4FragmentAt    = 6
	v4ProtoAt       = 9
	v4ChecksumAt    = 10
	v4SourceAt      = 12
	v4DestinationAt = 16
	ipv4HeaderLen   = 20

	dontFragment   = 0x4000
	moreFragments  = 0x2000
	fragmentOffset = 0x1fff // in units of fragmentUnit
	fragmentUnit   = 8
)

// isIPv4 reports whether pkt starts with a whole IPv4 header, options included.
func isIPv4(pkt []byte) bool {
	return len(pkt) >= ipv4HeaderLen && pkt[0]>>4 == 4 &&
		v4HeaderLen(pkt) >= ipv4HeaderLen && v4HeaderLen(pkt) <= len(pkt)
}

// wholeIPv4 reports whether pkt is one IPv4 packet, no more and no less.
func wholeIPv4(pkt []byte) bool {
	return isIPv4(pkt) && int(binary.BigEndian.Uint16(pkt[v4LengthAt:])) == len(pkt)
}

func v4HeaderLen(pkt []byte) int   { return int(pkt[0]&0x0f) * 4 }
func v4Fragment(pkt []byte) uint16 { return binary.BigEndian.Uint16(pkt[v4FragmentAt:]) }

// v4Upper is upper for a packet that passes isIPv4.
func v4Upper(pkt []byte) upperLayer {
	field := v4Fragment(pkt)
	u := upperLayer{proto: pkt[v4ProtoAt], fragment: field&(moreFragments|fragmentOffset) != 0}
	if field&fragmentOffset == 0 {
		u.data = pkt[v4HeaderLen(pkt):]
	}
	return u
}
