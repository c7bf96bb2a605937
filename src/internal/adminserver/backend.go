// Package adminserver answers requests on a node's admin socket.
package adminserver

import (
	"context"

	"github.com/spinney-net/spinney/src/admin"
)

// Backend is the node behind the socket. Its methods are called concurrently,
// must return soon after ctx ends, and hand over the slices that they return,
// which may be nil. The text of an error goes to the client.
type Backend interface {
	Status(ctx context.Context) (admin.Status, error)
	Peers(ctx context.Context) ([]admin.Peer, error)
}
