// Package hosttest has an in-memory TUN device and packet builders for tests.
package hosttest

import (
	"bytes"
	"os"
	"sync"
)

const (
	batchSize = 128
	queueLen  = 1024
)

// Device is a host.Device whose other side is the test. It works inside a synctest bubble.
type Device struct {
	sent     chan []byte
	received chan []byte
	closed   chan struct{}
	once     sync.Once
}

// NewDevice returns an open device named "test0".
func NewDevice() *Device {
	return &Device{
		sent:     make(chan []byte, queueLen),
		received: make(chan []byte, queueLen),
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

// Read returns all that is waiting, up to a batch.
func (d *Device) Read() (packets [][]byte, _ error) {
	for len(packets) == 0 || len(packets) < batchSize && len(d.sent) > 0 {
		select {
		case pkt := <-d.sent:
			packets = append(packets, bytes.Clone(pkt))
		case <-d.closed:
			return nil, os.ErrClosed
		}
	}
	return packets, nil
}

// Write wipes the packets afterwards, since the Linux device edits them.
func (d *Device) Write(packets [][]byte) (failed int) {
	for _, pkt := range packets {
		select {
		case d.received <- bytes.Clone(pkt):
		default:
			failed++
		}
		clear(pkt)
	}
	return failed
}

// Close ends Read and Send.
func (d *Device) Close() error {
	d.once.Do(func() { close(d.closed) })
	return nil
}

// Name implements host.Device.
func (d *Device) Name() string { return "test0" }
