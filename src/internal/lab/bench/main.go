// Bench measures real daemons in throwaway network namespaces. Run it with
// `make recovery`: it takes spinney from its own directory, and the daemons to
// compare with from the environment.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"syscall"

	"github.com/spinney-net/spinney/src/internal/lab"
)

// options is the command line.
type options struct {
	spinney string
	rounds  int
	only    *regexp.Regexp
}

var suites = map[string]func(context.Context, options) error{
	"recovery": recovery,
}

func main() {
	var o options
	flag.IntVar(&o.rounds, "rounds", 3, "how often to repeat each measurement")
	only := flag.String("only", "", "take only the measurements whose names match this `expression`")
	flag.Parse()
	suite := suites[flag.Arg(0)]
	var err error
	if o.only, err = regexp.Compile("(?i)" + *only); err != nil || suite == nil || flag.NArg() != 1 || o.rounds < 1 {
		fmt.Fprintln(os.Stderr, "usage: bench [-rounds N] [-only EXPRESSION] recovery")
		os.Exit(2)
	}
	status, err := lab.Privileged(func() int {
		if err := run(suite, o); err != nil {
			fmt.Fprintln(os.Stderr, "bench:", err)
			return 1
		}
		return 0
	})
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench cannot run here:", err)
		status = 1
	}
	os.Exit(status)
}

func run(suite func(context.Context, options) error, o options) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	self, err := os.Executable()
	if err != nil {
		return err
	}
	o.spinney = filepath.Join(filepath.Dir(self), "spinney")
	return suite(ctx, o)
}

// withNetwork builds a network of one program for the length of f, without starting it.
func withNetwork(ctx context.Context, program string, size, root int, edges []lab.Edge, f func(*lab.Network) error) (err error) {
	l, err := lab.New()
	if err != nil {
		return err
	}
	defer func() {
		if err != nil {
			err = fmt.Errorf("%w\n%s", err, l.Logs())
		}
		err = errors.Join(err, l.Close())
	}()
	plan := lab.Plan{Edges: edges, Root: root}
	for i := range size {
		plan.Nodes = append(plan.Nodes, lab.Node{Name: fmt.Sprint("node", i), Program: program})
	}
	network, err := l.Build(ctx, plan)
	if err != nil {
		return err
	}
	return f(network)
}
