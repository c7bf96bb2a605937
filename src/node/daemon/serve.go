package daemon

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spinney-net/spinney/src/internal/buildinfo"
	"github.com/spinney-net/spinney/src/internal/logging"
	"github.com/spinney-net/spinney/src/node"
)

// grace is how long a signal waits for the node, to exit within a second.
const grace = 800 * time.Millisecond

// serve runs a node until it fails or a signal comes. A signal ends the program
// whatever it is waiting for, be that standard input or a full log pipe.
func serve(o options) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	signal.Ignore(syscall.SIGPIPE) // the node outlives whoever reads its log

	done := make(chan error, 1)
	go func() { done <- runNode(ctx, o) }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-done:
		return err
	case <-time.After(grace):
		return nil
	}
}

func runNode(ctx context.Context, o options) error {
	timestamps := os.Getenv("JOURNAL_STREAM") == "" // systemd's journal adds its own
	log := logging.New(os.Stdout, o.level, timestamps)
	cfg, err := load(o, log)
	if err != nil {
		return err
	}
	log.Infof("starting %s %s", buildinfo.Name, buildinfo.Version())
	n, err := node.Start(cfg, node.Options{Log: os.Stdout, LogLevel: o.level.String(), LogTimestamps: timestamps})
	if err != nil {
		return err
	}
	select {
	case <-ctx.Done():
	case <-n.Done():
	}
	failure := n.Err()
	if err := n.Close(); err != nil {
		log.Warnf("while stopping: %v", err)
	}
	log.Infof("stopped")
	return failure
}
