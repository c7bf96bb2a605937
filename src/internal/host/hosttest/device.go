// Package hosttest has an in-memory TUN device and packet builders for tests.
package hosttest

import (
	"bytes"
	"errors"
	"os"
	"sync"

	"golang.zx2c4.com/wireguard/tun"
)

const (
	batchSize = 128
	queueLen  = 1024
	minOffset = 10
	maxPacket = 65535
)

// Device is a tun.Device whose other side is the test. It is as strict about
// buffers as the Linux device, and works inside a synctest bubble.
type Device struct {
	mtu      int
	sent     chan []byte
	received chan []byte
	events   chan tun.Event
	closed   chan struct{}
	once     sync.Once
}

// NewDevice returns an open device named "test0".
func NewDevice(mtu int) *Device {
	return &Device{
		mtu:      mtu,
		sent:     make(chan []byte, queueLen),
		received: make(chan []byte, queueLen),
		events:   make(chan tun.Event),
		closed:   make(chan struct{}),
	}
}

// Send hands packets to the node, as an application would. It waits while the
// queue is full, and keeps the slices until they are read.
func (d *Device) Send(packets ...[]byte) {
	for _, pkt := range packets {
		select {
		case d.sent <- pkt:
		case <-d.closed:
		}
	}
}

// Received yields a copy of each packet that the node writes. When 1,024 are
// waiting, further writes fail.
func (d *Device) Received() <-chan []byte { return d.received }

// Read implements tun.Device. It returns all that is waiting, up to a batch.
func (d *Device) Read(bufs [][]byte, sizes []int, offset int) (int, error) {
	if len(bufs) < batchSize {
		return 0, errors.New("fewer buffers than BatchSize")
	}
	var pkt []byte
	select {
	case pkt = <-d.sent:
	case <-d.closed:
		return 0, os.ErrClosed
	}
	for n := 0; ; {
		sizes[n] = copy(bufs[n][offset:offset+len(pkt)], pkt)
		if n++; n == batchSize || len(d.sent) == 0 {
			return n, nil
		}
		pkt = <-d.sent
	}
}

// Write implements tun.Device. Like the Linux device it returns bytes, and may
// overwrite the room before a packet and the spare capacity after it.
func (d *Device) Write(bufs [][]byte, offset int) (int, error) {
	select {
	case <-d.closed:
		return 0, os.ErrClosed
	default:
	}
	for _, buf := range bufs {
		if offset < minOffset || len(buf) <= offset || cap(buf) > offset+maxPacket {
			return 0, errors.New("invalid offset or buffer")
		}
		clear(buf[:offset])
		clear(buf[len(buf):cap(buf)])
	}
	var total int
	var err error
	for _, buf := range bufs {
		select {
		case d.received <- bytes.Clone(buf[offset:]):
			total += len(buf) - offset
		default:
			err = errors.Join(err, errors.New("receive queue is full"))
		}
	}
	return total, err
}

// Close implements tun.Device.
func (d *Device) Close() error {
	d.once.Do(func() {
		close(d.closed)
		close(d.events)
	})
	return nil
}

// File implements tun.Device. There is none.
func (d *Device) File() *os.File { return nil }

// MTU implements tun.Device.
func (d *Device) MTU() (int, error) { return d.mtu, nil }

// Name implements tun.Device.
func (d *Device) Name() (string, error) { return "test0", nil }

// Events implements tun.Device.
func (d *Device) Events() <-chan tun.Event { return d.events }

// BatchSize implements tun.Device.
func (d *Device) BatchSize() int { return batchSize }
