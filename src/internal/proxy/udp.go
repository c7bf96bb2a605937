package proxy

import (
	"context"
	"errors"
	"net"
	"os"
	"sync"
	"time"
)

// udpIdleTime ends a flow that has carried nothing either way.
const udpIdleTime = time.Minute

// flow is one sender's datagrams. It has a socket of its own on the far side, by
// which the answers find their way back.
type flow struct {
	*place
	far net.Conn
}

func (v *service) serveUDP(near net.PacketConn) {
	ctx, cancel := context.WithCancel(v.ctx) // flows cannot outlive their way back
	defer cancel()
	var flows sync.Map // the sender's address as text, to *flow
	buf := make([]byte, copyBuffer)
	for {
		n, sender, err := near.ReadFrom(buf)
		if err != nil {
			if v.persists(err) {
				continue
			}
			return
		}
		found, _ := flows.Load(sender.String())
		f, _ := found.(*flow)
		if f == nil || f.Err() != nil {
			if f = v.openFlow(ctx, sender); f == nil {
				continue
			}
			flows.Store(sender.String(), f)
			v.carrying.Go(func() {
				v.answer(f, near, sender)
				v.places.release(f.place)
				flows.CompareAndDelete(sender.String(), f)
			})
		}
		f.touch()
		if _, err := f.far.Write(buf[:n]); err != nil {
			v.report(err)
		}
	}
}

func (v *service) openFlow(ctx context.Context, sender net.Addr) *flow {
	p := v.places.take(ctx, sender)
	if p == nil {
		v.report(errFull)
		return nil
	}
	far, err := v.dial(p, v.To)
	if err != nil {
		v.places.release(p)
		return nil
	}
	context.AfterFunc(p, func() { far.Close() })
	return &flow{p, far}
}

// answer passes datagrams back until the flow is idle or has failed.
func (v *service) answer(f *flow, near net.PacketConn, sender net.Addr) {
	buf := make([]byte, copyBuffer)
	for time.Since(f.lastUsed()) < udpIdleTime {
		_ = f.far.SetReadDeadline(f.lastUsed().Add(udpIdleTime))
		n, err := f.far.Read(buf)
		if err == nil {
			f.touch()
			if _, err := near.WriteTo(buf[:n], sender); err != nil {
				v.report(err)
			}
		} else if !errors.Is(err, os.ErrDeadlineExceeded) {
			if f.Err() == nil {
				v.report(err)
			}
			return
		}
	}
}
