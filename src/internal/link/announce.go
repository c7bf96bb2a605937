package link

import (
	"github.com/spinney-net/spinney/src/internal/identity"
	"github.com/spinney-net/spinney/src/internal/liveness"
	"github.com/spinney-net/spinney/src/internal/wire"
)

// Announce sends an announcement, and never blocks. It replaces one that has
// not left, so that a restless ancestor cannot fill a slow link.
func (l *Link) Announce(a wire.Announcement) {
	l.noteSent(liveness.Control)
	boxed := boxedAnnouncement{a.Root, a.Stamp, l.box(a.Append(nil))}
	l.out.mu.Lock()
	l.out.announcer.replace(boxed)
	l.out.mu.Unlock()
	l.sendNotice(nil)
}

type boxedAnnouncement struct {
	root  identity.SigKey
	stamp int64
	frame []byte
}

// announcer holds the announcement that is to go next.
type announcer struct {
	sent, next boxedAnnouncement
	// detour is a replaced one for another root than sent's. The peer closes the
	// link if a root's stamp falls with no other root in between.
	detour []byte
}

func (a *announcer) replace(next boxedAnnouncement) {
	if a.next.frame != nil && a.next.root != a.sent.root {
		a.detour = a.next.frame
	}
	a.next = next
}

func (a *announcer) pending() bool { return a.next.frame != nil }

// take appends what is to go.
func (a *announcer) take(b []byte) []byte {
	if !a.pending() {
		return b
	}
	if a.next.root == a.sent.root && a.next.stamp < a.sent.stamp {
		b = append(b, a.detour...)
	}
	b = append(b, a.next.frame...)
	*a = announcer{sent: boxedAnnouncement{root: a.next.root, stamp: a.next.stamp}}
	return b
}
