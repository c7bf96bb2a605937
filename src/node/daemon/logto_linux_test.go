package daemon

import (
	"fmt"
	"syscall"
	"testing"
)

func TestOnlyTheJournalGetsNoTimestamps(t *testing.T) {
	var stdout syscall.Stat_t
	if err := syscall.Fstat(syscall.Stdout, &stdout); err != nil {
		t.Fatal(err)
	}
	for stream, want := range map[string]bool{
		"": true,
		fmt.Sprintf("%d:%d", stdout.Dev, stdout.Ino):   false,
		fmt.Sprintf("%d:%d", stdout.Dev, stdout.Ino+1): true,
	} {
		t.Setenv("JOURNAL_STREAM", stream)
		if out, err := openLog(toStdout); err != nil || out.timestamps != want {
			t.Errorf("JOURNAL_STREAM=%s: timestamps %v, %v", stream, out.timestamps, err)
		}
	}
}
