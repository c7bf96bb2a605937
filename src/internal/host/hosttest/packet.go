package hosttest

import (
	"encoding/binary"
	"net/netip"
)

// Protocol numbers and ICMPv6 types.
const (
	ProtoTCP      = 6
	ProtoUDP      = 17
	ProtoFragment = 44
	ProtoICMPv6   = 58

	TypeUnreachable = 1
	TypeTooBig      = 2
	TypeEcho        = 128
)

// HeaderLen is the length of an IPv6 header.
const HeaderLen = 40

// IPv6 returns a packet around payload.
func IPv6(src, dst netip.Addr, proto uint8, payload []byte) []byte {
	pkt := binary.BigEndian.AppendUint16([]byte{6 << 4, 0, 0, 0}, uint16(len(payload)))
	pkt = append(pkt, proto, 64)
	pkt = append(pkt, src.AsSlice()...)
	pkt = append(pkt, dst.AsSlice()...)
	return append(pkt, payload...)
}

// UDP returns a datagram, 48 bytes longer than payload.
func UDP(src, dst netip.AddrPort, payload []byte) []byte {
	header := binary.BigEndian.AppendUint16(ports(src, dst), uint16(8+len(payload)))
	header = append(header, 0, 0)
	return Summed(IPv6(src.Addr(), dst.Addr(), ProtoUDP, append(header, payload...)), 6)
}

// TCP returns a segment with only the ACK flag, 60 bytes longer than payload.
func TCP(src, dst netip.AddrPort, seq uint32, payload []byte) []byte {
	header := binary.BigEndian.AppendUint32(ports(src, dst), seq)
	header = append(header, 0, 0, 0, 1, 5<<4, 0x10, 0xff, 0xff, 0, 0, 0, 0)
	return Summed(IPv6(src.Addr(), dst.Addr(), ProtoTCP, append(header, payload...)), 16)
}

// ICMP returns a message with code 0, 48 bytes longer than payload.
func ICMP(src, dst netip.Addr, kind uint8, value uint32, payload []byte) []byte {
	header := binary.BigEndian.AppendUint32([]byte{kind, 0, 0, 0}, value)
	return Summed(IPv6(src, dst, ProtoICMPv6, append(header, payload...)), 2)
}

// Echo returns an echo request, 48 bytes longer than payload.
func Echo(src, dst netip.Addr, seq uint16, payload []byte) []byte {
	return ICMP(src, dst, TypeEcho, uint32(seq), payload)
}

// ParseICMP returns an ICMPv6 message's type, the 32 bits after its checksum
// (the MTU of a Packet Too Big) and its body. It reports false for any other
// packet, and for a wrong checksum.
func ParseICMP(pkt []byte) (kind uint8, value uint32, body []byte, ok bool) {
	if len(pkt) < HeaderLen+8 || pkt[6] != ProtoICMPv6 || sum(pkt) != 0xffff {
		return 0, 0, nil, false
	}
	msg := pkt[HeaderLen:]
	return msg[0], binary.BigEndian.Uint32(msg[4:]), msg[8:], true
}

func ports(src, dst netip.AddrPort) []byte {
	return binary.BigEndian.AppendUint32(nil, uint32(src.Port())<<16|uint32(dst.Port()))
}

// Summed fills in the checksum, which is at that offset in the payload.
func Summed(pkt []byte, at int) []byte {
	clear(pkt[HeaderLen+at:][:2])
	check := ^sum(pkt)
	if check == 0 {
		check = 0xffff // the same number; UDP takes 0 for "none"
	}
	binary.BigEndian.PutUint16(pkt[HeaderLen+at:], check)
	return pkt
}

func sum(pkt []byte) uint16 {
	pseudo := binary.BigEndian.AppendUint16([]byte{0, pkt[6]}, uint16(len(pkt)-HeaderLen))
	return Sum(append(pseudo, pkt[8:]...))
}
