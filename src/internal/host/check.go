package host

import (
	"net/netip"

	"github.com/spinney-net/spinney/src/internal/drop"
	"github.com/spinney-net/spinney/src/internal/identity"
)

// Remote is the node at the other end of a session.
type Remote struct {
	Key     identity.BoxKey
	Address netip.Addr
	Subnet  netip.Prefix
}

// Outbound checks a packet from the device, and returns its destination as
// identity.Destination gives it. The caller counts a drop.
//
// A packet for this node itself is drop.Unreachable: the system would have kept
// it if the address were in use.
func (h *Host) Outbound(pkt []byte) (dest netip.Addr, why drop.Reason) {
	if !wholeIPv6(pkt) {
		return netip.Addr{}, drop.Malformed
	}
	dst := destination(pkt)
	switch {
	case !identity.Overlay.Contains(dst):
		return netip.Addr{}, drop.BadDestination
	case !h.owns(source(pkt)):
		return netip.Addr{}, drop.BadSource
	case h.owns(dst):
		return netip.Addr{}, drop.Unreachable
	}
	return identity.Destination(dst), drop.None
}

// Inbound checks a packet that a session has opened. The caller counts a drop.
func (h *Host) Inbound(pkt []byte, from *Remote) drop.Reason {
	if !wholeIPv6(pkt) {
		return drop.Malformed
	}
	if src := source(pkt); src != from.Address && !from.Subnet.Contains(src) {
		return drop.BadSource
	}
	if !h.owns(destination(pkt)) {
		return drop.BadDestination
	}
	return drop.None
}

func (h *Host) owns(addr netip.Addr) bool {
	return addr == h.address || h.subnet.Contains(addr)
}
