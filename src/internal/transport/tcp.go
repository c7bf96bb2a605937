package transport

import (
	"context"
	"net"

	"github.com/spinney-net/spinney/src/internal/uri"
)

// noKeepAlive turns TCP's keep-alives off. A link has its own, and quicker.
const noKeepAlive = -1

type tcp struct {
	resolver *net.Resolver // nil for the system's
}

// dial resolves the name anew. net.Dialer races the two address families, and
// shares the deadline among the addresses of each.
func (t tcp) dial(ctx context.Context, peer Peer) (net.Conn, error) {
	d := net.Dialer{KeepAlive: noKeepAlive, Resolver: t.resolver}
	if peer.Interface != "" {
		if err := bindToInterface(&d, peer.Interface); err != nil {
			return nil, err
		}
	}
	return d.DialContext(ctx, "tcp", peer.URI.Address())
}

func (tcp) listen(ctx context.Context, u uri.URI) (net.Listener, error) {
	lc := net.ListenConfig{KeepAlive: noKeepAlive}
	// Go listens with MPTCP by default, whose sockets lack some of TCP's options.
	lc.SetMultipathTCP(false)
	return lc.Listen(ctx, "tcp", u.Address())
}
