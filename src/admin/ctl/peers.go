package ctl

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spinney-net/spinney/src/admin"
)

func showPeers(t *tool, peers []admin.Peer) {
	if len(peers) == 0 {
		t.out.line(plain("No peers. Add one to Peers in the configuration."))
		return
	}
	list := peerTable()
	for _, p := range peers {
		list.add(peerCells(p)...)
		list.note(span{peerDetails(p), dim})
		if p.LastError != "" {
			list.note(span{"last error: " + p.LastError, red})
		}
	}
	list.print(t.out)
}

func peerTable() table {
	return table{columns: []column{
		{title: "STATE"},
		{title: "PORT", right: true},
		{title: "PEER", limit: peerWidth},
		{title: "RTT", right: true},
		{title: "UPTIME", right: true},
		{title: "SENT", right: true},
		{title: "RECEIVED", right: true},
	}}
}

// peerWidth is that of the longest overlay address.
const peerWidth = 38

func peerCells(p admin.Peer) []span {
	state, name := span{string(p.State), stateStyle(p.State)}, plain(cmp.Or(p.Address, peerLocation(p)))
	if !connected(p) {
		return []span{state, plain(""), name}
	}
	return []span{
		state, plain(fmt.Sprint(p.Port)), name,
		plain(roundTrip(p.RTTMillis)), plain(duration(p.UptimeSeconds)),
		plain(byteSize(p.BytesSent)), plain(byteSize(p.BytesReceived)),
	}
}

func connected(p admin.Peer) bool { return p.State == admin.PeerUp || p.State == admin.PeerStalled }

func stateStyle(state admin.PeerState) style {
	switch state {
	case admin.PeerUp:
		return green
	case admin.PeerDown:
		return red
	default:
		return yellow
	}
}

func peerLocation(p admin.Peer) string {
	if p.URI != "" || p.Transport == "" {
		return cmp.Or(p.URI, p.Endpoint)
	}
	return p.Transport + "://" + p.Endpoint
}

// peerDetails says what the columns have no room for.
func peerDetails(p admin.Peer) string {
	var parts []string
	if where := peerLocation(p); where != "" && (p.Address != "" || len(where) > peerWidth) {
		if p.Direction == admin.Inbound {
			parts = append(parts, "from "+where)
		} else {
			parts = append(parts, "to "+where)
		}
	}
	if connected(p) {
		parts = append(parts, p.Software, "coords "+fmt.Sprint(p.Coords))
	}
	if p.Parent {
		parts = append(parts, "parent")
	}
	if p.NextRetrySeconds > 0 {
		parts = append(parts, "next try in "+duration(max(p.NextRetrySeconds, 1)))
	}
	return strings.Join(slices.DeleteFunc(parts, func(s string) bool { return s == "" }), ", ")
}
