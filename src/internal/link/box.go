package link

import (
	"errors"

	"github.com/spinney-net/spinney/src/internal/identity"
	"github.com/spinney-net/spinney/src/internal/wire"
)

// ErrUnopened is the cause when a link message does not open.
var ErrUnopened = errors.New("its link message does not open under the keys in its greeting")

// box returns the frame of a link message.
func (l *Link) box(msg []byte) []byte {
	for _, key := range []*identity.SharedKey{&l.inner, &l.outer} {
		var m wire.Link
		identity.SystemRand{}.Fill(m.Nonce[:])
		msg = l.cfg.Identity.Suite.Seal(m.Append(nil), msg, &m.Nonce, key)
	}
	return wire.AppendFrame(nil, msg)
}

// unbox returns what a link message holds.
func (l *Link) unbox(msg []byte) ([]byte, error) {
	for _, key := range []*identity.SharedKey{&l.outer, &l.inner} {
		m, err := wire.DecodeLink(msg)
		if err != nil {
			return nil, err
		}
		var ok bool
		if msg, ok = l.cfg.Identity.Suite.Open(nil, m.Payload, &m.Nonce, key); !ok {
			return nil, ErrUnopened
		}
	}
	return msg, nil
}
