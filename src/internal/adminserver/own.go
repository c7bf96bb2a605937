package adminserver

import (
	"context"

	"github.com/spinney-net/spinney/src/admin"
)

// own serves Spinney's requests. Their responses are objects too, with any
// table as an array inside, so that yggdrasilctl can print them.
type own struct{ node Backend }

func addOwn(h handlers, b Backend) {
	o := own{b}
	h.add("status", handle(o.status))
	h.add("peers", handle(o.peers))
}

func (o own) status(ctx context.Context, _ noArgs) (admin.Status, error) {
	status, err := o.node.Status(ctx)
	status.Coords = orEmpty(status.Coords)
	status.Drops = orEmpty(status.Drops)
	status.Warnings = orEmpty(status.Warnings)
	return status, err
}

type peersResponse struct {
	Peers []admin.Peer `json:"peers"`
}

func (o own) peers(ctx context.Context, _ noArgs) (peersResponse, error) {
	peers, err := o.node.Peers(ctx)
	response := peersResponse{Peers: make([]admin.Peer, len(peers))}
	for i, peer := range peers {
		peer.Coords = orEmpty(peer.Coords)
		response.Peers[i] = peer
	}
	return response, err
}
