package daemon

import (
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/coreos/go-systemd/v22/journal"
)

// The values of -logto that are not files.
const (
	toStdout = "stdout"
	toSyslog = "syslog"
)

// destination is where the log goes. It stays open until the process ends.
type destination struct {
	io.Writer
	timestamps bool // false where the receiver adds its own
}

func openLog(to string) (destination, error) {
	switch to {
	case toStdout:
		// JOURNAL_STREAM alone proves nothing: a desktop's terminals inherit it.
		journalled, _ := journal.StdoutIsJournalStream()
		return destination{os.Stdout, !journalled}, nil
	case toSyslog:
		w, err := dialSyslog("", "")
		if err != nil {
			return destination{}, fmt.Errorf("cannot log to syslog: %w; use -logto stdout, or a file", err)
		}
		return destination{w, false}, nil
	}
	file := &logFile{path: to}
	return destination{file, true}, file.open()
}

// logFile can be opened again, after a rotation has moved it away.
type logFile struct {
	path string
	mu   sync.Mutex
	file *os.File
}

// open keeps the earlier file if it fails.
func (l *logFile) open() error {
	file, err := os.OpenFile(l.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return fmt.Errorf("opening the log: %w", err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.file != nil {
		_ = l.file.Close() // nothing is buffered
	}
	l.file = file
	return nil
}

func (l *logFile) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.file.Write(line)
}
