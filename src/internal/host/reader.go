package host

import (
	"errors"
	"os"

	"golang.zx2c4.com/wireguard/tun"

	"github.com/spinney-net/spinney/src/internal/drop"
)

const (
	// readStride spaces the read buffers. Each holds the largest packet whatever
	// our MTU, since someone may raise the interface's. The odd 256 bytes keep
	// them from all falling on the same cache sets.
	readStride = 1<<16 + 256

	// maxReadFailures in a row mean that the device is broken, not one packet.
	maxReadFailures = 16

	// Small reads are gathered up to these limits.
	gatherBytes   = 32 << 10
	gatherPackets = 128
)

// reader holds the buffers of one read. They span 8 MiB of address space, but
// one read splits at most 64 KiB among them, so few pages are ever touched.
type reader struct {
	dev   tun.Device
	drops *drop.Counters
	// pending reports whether another read would return at once.
	pending func() bool

	bufs     [][]byte
	sizes    []int
	gathered []byte
	packets  [][]byte
	free     func()
}

func newReader(dev tun.Device, drops *drop.Counters) reader {
	count := dev.BatchSize()
	mem, free := reserve(count * readStride)
	r := reader{
		dev: dev, drops: drops, pending: pendingOn(dev.File()), free: free,
		bufs: make([][]byte, count), sizes: make([]int, count),
		gathered: make([]byte, 0, gatherBytes), packets: make([][]byte, 0, gatherPackets+count),
	}
	for i := range r.bufs {
		r.bufs[i] = mem[i*readStride:][:readStride:readStride]
	}
	return r
}

// next returns a batch. The device batches only the segments of one large
// packet, so small ones that are already waiting are gathered here: one write to
// a link costs many times more than one read.
func (r *reader) next() ([][]byte, error) {
	packets, gathered := r.packets[:0], r.gathered[:0]
	for {
		n, err := r.read()
		if err != nil {
			return nil, err
		}
		first, size := len(packets), 0
		for i := range n {
			packets = append(packets, r.bufs[i][offset:offset+r.sizes[i]])
			size += r.sizes[i]
		}
		if len(gathered)+size > gatherBytes || len(packets) >= gatherPackets || !r.pending() {
			return packets, nil
		}
		for i := first; i < len(packets); i++ {
			at := len(gathered)
			gathered = append(gathered, packets[i]...)
			packets[i] = gathered[at:len(gathered):len(gathered)]
		}
	}
}

// read fills at least one buffer.
func (r *reader) read() (int, error) {
	for failures := 0; ; {
		n, err := r.dev.Read(r.bufs, r.sizes, offset)
		switch {
		case err == nil:
		case errors.Is(err, tun.ErrTooManySegments):
			r.drops.Add(drop.TooBig) // the tail is lost; the first n are good
		case errors.Is(err, os.ErrClosed) || failures == maxReadFailures:
			return 0, err
		default:
			// A packet that the device cannot split gives an error of no special type.
			failures++
			r.drops.Add(drop.Malformed)
			continue
		}
		if n > 0 {
			return n, nil
		}
	}
}
