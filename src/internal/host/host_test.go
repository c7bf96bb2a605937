package host

import (
	"bytes"
	"errors"
	"io"
	"net/netip"
	"os"
	"strings"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"
	"golang.zx2c4.com/wireguard/tun"

	"github.com/spinney-net/spinney/src/internal/drop"
	"github.com/spinney-net/spinney/src/internal/host/hosttest"
	"github.com/spinney-net/spinney/src/internal/identity"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	ourKey, theirKey = identity.BoxKey{1}, identity.BoxKey{2}

	us, them         = ourKey.Address(), theirKey.Address()
	ourLAN, theirLAN = ourKey.Subnet().Addr().Next(), theirKey.Subnet().Addr().Next()
	stranger         = identity.BoxKey{3}.Address()
	remote           = &Remote{Key: theirKey, Address: them, Subnet: theirKey.Subnet()}

	ourPort, theirPort = netip.AddrPortFrom(us, 1000), netip.AddrPortFrom(them, 2000)
)

func newHost(t testing.TB, dev tun.Device) *Host {
	h := New(dev, ourKey, minMTU, new(drop.Counters))
	t.Cleanup(func() { h.Close() })
	return h
}

func echo(src, dst netip.Addr) []byte { return hosttest.Echo(src, dst, 1, []byte("hello")) }

// scripted replaces some of a device's methods.
type scripted struct {
	*hosttest.Device
	read   func(bufs [][]byte, sizes []int) (int, error)
	write  func(bufs [][]byte) error
	events chan tun.Event
}

func newScripted() *scripted {
	return &scripted{Device: hosttest.NewDevice(minMTU), events: make(chan tun.Event)}
}

func (s *scripted) Read(bufs [][]byte, sizes []int, _ int) (int, error) { return s.read(bufs, sizes) }
func (s *scripted) Write(bufs [][]byte, _ int) (int, error)             { return 0, s.write(bufs) }
func (s *scripted) Events() <-chan tun.Event                            { return s.events }

func TestReadReturnsWholeBatchesOfAnySize(t *testing.T) {
	dev := hosttest.NewDevice(minMTU)
	h := newHost(t, dev)
	var sent [][]byte
	for i := range dev.BatchSize() {
		// Far over the MTU, as after someone raises it by hand.
		sent = append(sent, bytes.Repeat([]byte{byte(i)}, maxPacket-i))
	}
	dev.Send(sent...)
	got, err := h.Read(0)
	if err != nil || len(got) != len(sent) {
		t.Fatalf("read %d packets, %v; want %d", len(got), err, len(sent))
	}
	for i := range sent {
		if !bytes.Equal(got[i], sent[i]) {
			t.Errorf("packet %d changed", i)
		}
	}
}

func TestReadSurvivesBadPackets(t *testing.T) {
	results := []struct {
		n   int
		err error
	}{{0, errors.New("unsupported virtio GSO type")}, {0, nil}, {127, tun.ErrTooManySegments}}
	dev := newScripted()
	dev.read = func([][]byte, []int) (int, error) {
		next := results[0]
		results = results[1:]
		return next.n, next.err
	}
	h := newHost(t, dev)
	if got, err := h.Read(0); len(got) != 127 || err != nil {
		t.Errorf("read %d packets, %v; want the 127 that fitted", len(got), err)
	}
	if bad, big := h.drops.Get(drop.Malformed), h.drops.Get(drop.TooBig); bad != 1 || big != 1 {
		t.Errorf("counted %d malformed and %d too big, want 1 each", bad, big)
	}
}

func TestReadTellsALostDeviceFromClose(t *testing.T) {
	for _, cause := range []error{os.ErrClosed, io.ErrUnexpectedEOF} {
		dev := newScripted()
		dev.read = func([][]byte, []int) (int, error) { return 0, cause }
		_, err := newHost(t, dev).Read(0)
		if err == nil || errors.Is(err, os.ErrClosed) || !strings.Contains(err.Error(), "test0") {
			t.Errorf("%v gave %v, want an error that names the interface", cause, err)
		}
	}
}

func TestCloseEndsRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHost(t, hosttest.NewDevice(minMTU))
		result := make(chan error)
		go func() {
			_, err := h.Read(0)
			result <- err
		}()
		synctest.Wait()
		h.Close()
		err := <-result
		if _, again := h.Read(0); !errors.Is(err, os.ErrClosed) || !errors.Is(again, os.ErrClosed) {
			t.Errorf("got %v, then %v; want os.ErrClosed", err, again)
		}
	})
}

func TestEventsAreDrained(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev := newScripted()
		dev.events = make(chan tun.Event, 2)
		dev.events <- tun.EventUp
		dev.events <- tun.EventMTUUpdate
		newHost(t, dev)
		synctest.Wait()
		if n := len(dev.events); n != 0 {
			t.Errorf("%d events are still waiting", n)
		}
	})
}

func TestPacketPathAllocatesNothing(t *testing.T) {
	out := hosttest.TCP(ourPort, theirPort, 1, make([]byte, 1000))
	in := hosttest.TCP(theirPort, ourPort, 1, make([]byte, 1000))
	dev := newScripted()
	dev.read = func(bufs [][]byte, sizes []int) (int, error) {
		sizes[0] = copy(bufs[0][offset:], out)
		return 1, nil
	}
	dev.write = func([][]byte) error { return nil }
	h := newHost(t, dev)
	allocs := testing.AllocsPerRun(100, func() {
		packets, _ := h.Read(0)
		if _, why := h.Outbound(packets[0]); why != drop.None || Flow(packets[0]) != Flow(out) {
			t.Fatal("bad packet:", why)
		}
		b := h.Batch(0)
		for range 200 {
			if pkt := append(b.Buffer(len(in)), in...); h.Inbound(pkt, remote) == drop.None {
				b.Commit(pkt)
			}
		}
		b.Close()
	})
	if allocs != 0 {
		t.Errorf("%v allocations a round", allocs)
	}
}
