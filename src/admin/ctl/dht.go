package ctl

import (
	"context"
	"fmt"
)

func showDHT(ctx context.Context, t *tool, _ []string) error {
	entries, err := t.node.DHT(ctx)
	switch {
	case err != nil:
		return err
	case t.json:
		return printJSON(t.out, entries)
	case len(entries) == 0:
		t.out.line(plain("The DHT is empty. It fills once a peering is up."))
		return nil
	}
	list := table{columns: []column{
		{title: "ADDRESS", limit: peerWidth}, {title: "ROLE"}, {title: "LAST SEEN", right: true}, {title: "COORDINATES"},
	}}
	for _, e := range entries {
		role := e.Role
		if e.Peer && role != "peer" {
			role += ", peer"
		}
		list.add(plain(e.Address), plain(role), plain(duration(e.LastSeenSeconds)+" ago"), plain(fmt.Sprint(e.Coords)))
	}
	list.print(t.out)
	return nil
}
