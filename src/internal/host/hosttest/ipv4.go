package hosttest

import (
	"encoding/binary"
	"net/netip"
)

// IPv4 returns a packet around payload. The field holds the flags and the
// fragment offset; options come in whole words.
func IPv4(src, dst netip.Addr, proto uint8, field uint16, options, payload []byte) []byte {
	size := 20 + len(options)
	pkt := binary.BigEndian.AppendUint16([]byte{4<<4 | byte(size/4), 0}, uint16(size+len(payload)))
	pkt = binary.BigEndian.AppendUint16(append(pkt, 0x12, 0x34), field)
	pkt = append(pkt, 64, proto, 0, 0)
	pkt = append(pkt, src.AsSlice()...)
	pkt = append(pkt, dst.AsSlice()...)
	pkt = append(pkt, options...)
	binary.BigEndian.PutUint16(pkt[10:], ^Sum(pkt))
	return append(pkt, payload...)
}

// Sum returns the one's complement sum of data, which is 0xffff if that holds a
// right checksum.
func Sum(data []byte) uint16 {
	var total uint64
	for ; len(data) >= 2; data = data[2:] {
		total += uint64(binary.BigEndian.Uint16(data))
	}
	if len(data) == 1 {
		total += uint64(data[0]) << 8
	}
	return uint16((total-1)%0xffff + 1)
}
