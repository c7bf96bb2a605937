package host

import (
	"errors"

	"golang.zx2c4.com/wireguard/tun"

	"github.com/spinney-net/spinney/src/internal/drop"
)

const (
	// offset is the room before each packet. The device needs 10 bytes of it.
	offset = 16

	batchPackets = 128
	batchBytes   = 2 * (offset + maxPacket)
)

// Batch gathers packets for one write to the device. It belongs to one
// goroutine from Host.Batch until Close. It holds a quarter of a megabyte, so
// do not keep one while waiting for input.
type Batch struct {
	host  *Host
	dev   tun.Device
	bufs  [batchPackets][]byte // offset + packet, in arena, with no spare capacity
	count int                  // of bufs
	used  int                  // of arena
	arena [batchBytes]byte
	merge merger
}

// Batch returns an empty batch. Any goroutine may call it. The lane, such as a
// link's port, picks the queue. The kernel sends a flow to the queue that last
// wrote for it, so each link's traffic settles on one.
func (h *Host) Batch(lane int) *Batch {
	b := h.batches.Get().(*Batch)
	b.dev = h.queues[lane%len(h.queues)]
	return b
}

// Buffer returns an empty slice with room for size bytes, at most 65,535, to
// append the next packet to. Without a Commit the next call reuses the room.
func (b *Batch) Buffer(size int) []byte {
	size = min(size, maxPacket)
	if b.count == batchPackets || b.used+offset+size > batchBytes {
		b.flush()
	}
	start := b.used + offset
	return b.arena[start : start : start+size]
}

// Commit adds a packet to the batch. One that does not start where the last
// Buffer did is copied.
func (b *Batch) Commit(pkt []byte) {
	if len(pkt) == 0 || len(pkt) > maxPacket {
		b.host.drops.Add(drop.Malformed) // the device would refuse the whole batch
		return
	}
	if room := b.Buffer(len(pkt))[:len(pkt)]; &room[0] != &pkt[0] {
		copy(room, pkt)
	}
	end := b.used + offset + len(pkt)
	b.bufs[b.count] = b.arena[b.used:end:end]
	b.count, b.used = b.count+1, end
}

// Close writes what is left and gives the batch back.
func (b *Batch) Close() {
	b.flush()
	b.host.batches.Put(b)
}

func (b *Batch) flush() {
	if b.count == 0 {
		return
	}
	bufs := b.bufs[:b.count]
	if b.dev.BatchSize() > 1 {
		b.merge.makeRoom(bufs)
	}
	if _, err := b.dev.Write(bufs, offset); err != nil {
		for range failedWrites(err, len(bufs)) {
			b.host.drops.Add(drop.HostWrite)
		}
	}
	b.count, b.used = 0, 0
}

// failedWrites says how many of n writes an error stands for. The Linux device
// goes on after a failure, and joins each error to those before; any other
// error is taken to have failed them all.
func failedWrites(err error, n int) int {
	var joined interface{ Unwrap() []error }
	if !errors.As(err, &joined) {
		return n
	}
	failed := 0
	for _, one := range joined.Unwrap() {
		failed += failedWrites(one, 1)
	}
	return failed
}
