package host

import (
	"testing"

	"github.com/vishvananda/netlink"
)

func TestInterruptedDumpIsRepeated(t *testing.T) {
	for interruptions, wantTries := range map[int]int{0: 1, 2: 3, 1000: dumpTries} {
		tries := 0
		_, err := wholeDump(func() (bool, error) {
			if tries++; tries <= interruptions {
				return false, netlink.ErrDumpInterrupted
			}
			return true, nil
		})
		if tries != wantTries || (err != nil) != (interruptions >= dumpTries) {
			t.Errorf("%d interruptions: %d tries, and %v", interruptions, tries, err)
		}
	}
}
