// Package host is the IP side of a node: it reads packets from a TUN device or
// a userspace stack, checks addresses in both directions, and writes packets
// and ICMP errors back. A Tunnel lets it carry other IPv4 and IPv6 networks too.
//
// On the way out a packet passes Read and Outbound. On the way in it is opened
// into Batch.Buffer, and passes Inbound and Batch.Commit. None of these
// allocates.
package host

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"

	"golang.zx2c4.com/wireguard/tun"

	"github.com/spinney-net/spinney/src/internal/drop"
	"github.com/spinney-net/spinney/src/internal/identity"
	"github.com/spinney-net/spinney/src/internal/logging"
)

const (
	minMTU    = 1280
	maxPacket = 65535
)

// multiQueue is one interface with several descriptors. Each is read by a
// goroutine of its own, so that packets for separate links are sealed on
// separate cores.
type multiQueue struct {
	tun.Device // the first
	queues     []tun.Device
}

func (m multiQueue) Close() (err error) {
	for _, q := range m.queues {
		err = errors.Join(err, q.Close())
	}
	return err
}

// Host joins a node to one device.
type Host struct {
	dev     tun.Device
	name    string
	mtu     int
	address netip.Addr
	subnet  netip.Prefix
	drops   *drop.Counters
	tunnel  atomic.Pointer[Tunnel] // nil while tunnel routing is off
	log     atomic.Pointer[logging.Logger]

	queues    []tun.Device // dev alone, unless it has several
	in        []reader     // each owned by the goroutine that reads that queue
	batches   sync.Pool
	icmp      icmpQueue
	fragments *fragmenter
	faults    faultLog

	closing atomic.Bool
	stop    func() error // shutDown, once
	done    chan struct{}
	workers sync.WaitGroup
}

// New takes over dev, which Close closes.
func New(dev tun.Device, self identity.BoxKey, mtu int, drops *drop.Counters) *Host {
	name, err := dev.Name()
	if err != nil {
		name = "unknown"
	}
	h := &Host{
		dev:       dev,
		name:      name,
		mtu:       mtu,
		address:   self.Address(),
		subnet:    self.Subnet(),
		drops:     drops,
		icmp:      newICMPQueue(),
		fragments: newFragmenter(),
		faults:    newFaultLog(),
		done:      make(chan struct{}),
	}
	h.queues = []tun.Device{dev}
	if m, ok := dev.(multiQueue); ok {
		h.queues = m.queues
	}
	h.in = make([]reader, len(h.queues))
	h.batches.New = func() any { return &Batch{host: h} }
	h.stop = sync.OnceValue(h.shutDown)
	h.workers.Go(h.drainEvents)
	h.workers.Go(h.writeICMP)
	h.workers.Go(h.logRefusals)
	return h
}

// Name returns the name of the interface.
func (h *Host) Name() string { return h.name }

// MTU returns the configured MTU.
func (h *Host) MTU() int { return h.mtu }

// Queues returns how many queues there are to Read: the device's, and then one
// for the fragments that TooBig makes.
func (h *Host) Queues() int { return len(h.queues) + 1 }

// Close closes the device and ends a blocked Read. It may be called again.
func (h *Host) Close() error { return h.stop() }

func (h *Host) shutDown() error {
	h.closing.Store(true)
	err := h.dev.Close()
	close(h.done)
	h.workers.Wait()
	return err
}

// drainEvents keeps a device from blocking on news that we have no use for.
func (h *Host) drainEvents() {
	events := h.dev.Events()
	for {
		select {
		case _, open := <-events:
			if !open {
				return
			}
		case <-h.done:
			return
		}
	}
}

// Read returns a queue's next packets, at least one, which are valid until the next
// call. One goroutine should call it for each queue until it fails, which frees
// the buffers. An error is final; it is os.ErrClosed only after Close.
func (h *Host) Read(queue int) ([][]byte, error) {
	if queue == len(h.queues) {
		return h.fragments.next(h.done)
	}
	in := &h.in[queue]
	if in.bufs == nil {
		*in = newReader(h.queues[queue], h.drops)
	}
	packets, err := in.next()
	if err == nil {
		return packets, nil
	}
	in.free()
	*in = reader{}
	switch {
	case h.closing.Load():
		return nil, os.ErrClosed
	case errors.Is(err, os.ErrClosed):
		return nil, fmt.Errorf("interface %s was removed", h.name)
	default:
		return nil, fmt.Errorf("read from interface %s, which may have been removed: %w", h.name, err)
	}
}
