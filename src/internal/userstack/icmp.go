package userstack

import (
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/spinney-net/spinney/src/internal/identity"
)

// screen reports whether a packet may go to the stack, which believes any ICMPv6
// error that names the right ports. It also turns "address unreachable", which the
// stack ignores, into "no route", so that a dial to nobody fails at once.
func (s *Stack) screen(packet []byte) bool {
	if len(packet) < header.IPv6MinimumSize || packet[0]>>4 != header.IPv6Version {
		return false
	}
	ip := header.IPv6(packet)
	icmp := header.ICMPv6(packet[header.IPv6MinimumSize:])
	if ip.TransportProtocol() != header.ICMPv6ProtocolNumber || len(icmp) < header.ICMPv6MinimumSize || !icmp.Type().IsErrorType() {
		return true
	}
	quoted := header.IPv6(icmp.Payload())
	if len(quoted) < header.IPv6MinimumSize || icmp.Type() == header.ICMPv6PacketTooBig && icmp.MTU() < header.IPv6MinimumMTU {
		return false
	}
	// Relays cannot see packets, so only the two ends have anything to say of them.
	from, about := netip.AddrFrom16(ip.SourceAddress().As16()), netip.AddrFrom16(quoted.DestinationAddress().As16())
	if from != s.address && nodeOf(from) != nodeOf(about) {
		return false
	}
	if icmp.Type() == header.ICMPv6DstUnreachable && icmp.Code() == header.ICMPv6AddressUnreachable {
		icmp.SetCode(header.ICMPv6NetworkUnreachable)
		icmp.SetChecksum(checksum.Combine(icmp.Checksum(), uint16(header.ICMPv6AddressUnreachable)))
	}
	return true
}

// nodeOf is the same for a node's address and for those in its subnet.
func nodeOf(addr netip.Addr) netip.Addr {
	b := addr.As16()
	b[0] |= 1
	return identity.Destination(netip.AddrFrom16(b))
}
