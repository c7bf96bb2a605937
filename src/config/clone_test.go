package config

import "testing"

func TestCloneSharesNothing(t *testing.T) {
	text := withExamples(t)
	c := mustParse(t, text)
	clone := c.Clone()
	same(t, clone, c)

	clone.Peers[0], clone.InterfacePeers["eth0"][0], clone.NodeInfo[0] = "", "", 0
	clone.TunnelRouting.IPv4LocalSubnets[0] = ""
	clear(clone.TunnelRouting.IPv6RemoteSubnets)
	same(t, c, mustParse(t, text))
}
