package host

import (
	"bytes"
	"errors"
	"io"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/spinney-net/spinney/src/internal/drop"
	"github.com/spinney-net/spinney/src/internal/host/hosttest"
)

// segment is a TCP packet to us, in the flow with that number.
func segment(flow uint16, payload int) []byte {
	return hosttest.TCP(netip.AddrPortFrom(them, flow), ourPort, 0, bytes.Repeat([]byte{0xaa}, payload))
}

// The device overwrites all spare capacity, so buffers that overlap would show.
func TestBatchDeliversWhatWasCommittedInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		dev := hosttest.NewDevice(minMTU)
		h := New(dev, ourKey, minMTU, new(drop.Counters))
		defer h.Close()
		sizes := rapid.SliceOfN(rapid.SampledFrom([]int{0, 1, 1220, 8940, maxPacket - 60}), 1, 2).Draw(t, "sizes")
		var want [][]byte
		b := h.Batch(0)
		for range rapid.IntRange(0, 200).Draw(t, "count") {
			pkt := segment(rapid.Uint16Max(2).Draw(t, "flow"), rapid.SampledFrom(sizes).Draw(t, "size"))
			buffered := append(b.Buffer(len(pkt)), pkt...)
			switch rapid.SampledFrom([]string{"in place", "copied", "abandoned"}).Draw(t, "how") {
			case "in place":
				b.Commit(buffered)
			case "copied":
				clear(buffered)
				b.Commit(pkt)
			default:
				continue
			}
			want = append(want, pkt)
		}
		b.Close()
		if got := received(dev); !slices.EqualFunc(got, want, bytes.Equal) {
			t.Fatalf("the %d packets received are not the %d committed", len(got), len(want))
		}
	})
}

func received(dev *hosttest.Device) (packets [][]byte) {
	for len(dev.Received()) > 0 {
		packets = append(packets, <-dev.Received())
	}
	return packets
}

func TestFirstOfARunHasRoomForTheRest(t *testing.T) {
	full, other := segment(1, 1000), segment(2, 1000)
	pushed, acked := slices.Clone(full), slices.Clone(full)
	pushed[ipv6HeaderLen+tcpFlagsAt] |= 0x08
	acked[ipv6HeaderLen+tcpAckAt]++
	udp := hosttest.UDP(theirPort, ourPort, make([]byte, 64))
	for _, tt := range []struct {
		name    string
		packets [][]byte
		room    map[int]int // payload bytes that the packet at each index can take on
	}{
		{"one flow", [][]byte{full, full, full}, map[int]int{0: 2000}},
		{"interleaved", [][]byte{full, other, full, other}, map[int]int{0: 1000, 1: 1000}},
		{"push ends it", [][]byte{full, pushed, full, full}, map[int]int{0: 1000, 2: 1000}},
		{"a short one ends it", [][]byte{full, segment(1, 10), full, full}, map[int]int{0: 10, 2: 1000}},
		{"a new ack starts one", [][]byte{full, acked, acked}, map[int]int{1: 1000}},
		{"64 KiB ends it", slices.Repeat([][]byte{full}, 67), map[int]int{0: 64000, 65: 1000}},
		{"UDP", [][]byte{udp, echo(them, us), udp}, map[int]int{0: 64}},
	} {
		dev := newScripted()
		written := 0
		dev.write = func(bufs [][]byte) error {
			written += len(bufs)
			for i, buf := range bufs {
				if room := max(0, cap(buf)-len(buf)-offset); room != tt.room[i] {
					t.Errorf("%s: packet %d has room for %d, want %d", tt.name, i, room, tt.room[i])
				}
			}
			return nil
		}
		commit(newHost(t, dev), tt.packets...)
		if written != len(tt.packets) {
			t.Errorf("%s: wrote %d packets", tt.name, written)
		}
	}
}

func commit(h *Host, packets ...[]byte) {
	b := h.Batch(0)
	defer b.Close()
	for _, pkt := range packets {
		b.Commit(pkt)
	}
}

func TestImpossiblePacketsSpoilNoOthers(t *testing.T) {
	dev := hosttest.NewDevice(minMTU)
	h := newHost(t, dev)
	commit(h, nil, echo(them, us), make([]byte, maxPacket+1))
	if got, dropped := len(received(dev)), h.drops.Get(drop.Malformed); got != 1 || dropped != 2 {
		t.Errorf("%d arrived and %d were dropped, want 1 and 2", got, dropped)
	}
}

func TestFailedWritesAreCounted(t *testing.T) {
	for want, err := range map[uint64]error{
		0: nil,
		2: errors.Join(errors.Join(nil, io.EOF), io.EOF),
		3: io.EOF,
	} {
		dev := newScripted()
		dev.write = func([][]byte) error { return err }
		h := newHost(t, dev)
		commit(h, echo(them, us), echo(them, us), echo(them, us))
		if got := h.drops.Get(drop.HostWrite); got != want {
			t.Errorf("%q counted as %d, want %d", err, got, want)
		}
	}
}
