package ctl

import (
	"cmp"
	"fmt"

	"github.com/spinney-net/spinney/src/admin"
)

func showSessions(t *tool, sessions []admin.Session) {
	if len(sessions) == 0 {
		t.out.line(plain("No sessions. One opens with the first packet to or from another node."))
		return
	}
	list := table{columns: []column{
		{title: "ADDRESS", limit: peerWidth},
		{title: "CIPHER"},
		{title: "MTU", right: true},
		{title: "RTT", right: true},
		{title: "UPTIME", right: true},
		{title: "SENT", right: true},
		{title: "RECEIVED", right: true},
	}}
	for _, s := range sessions {
		list.add(
			plain(s.Address), plain(cmp.Or(s.Cipher, "-")), plain(fmt.Sprint(s.MTU)),
			plain(roundTrip(s.RTTMillis)), plain(duration(s.UptimeSeconds)),
			plain(byteSize(s.BytesSent)), plain(byteSize(s.BytesReceived)),
		)
		if s.State != admin.SessionUp {
			list.note(span{fmt.Sprintf("%s: waiting for an answer from %v", s.State, s.Coords), yellow})
		}
	}
	list.print(t.out)
}
