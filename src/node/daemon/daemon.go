// Package daemon is the spinney command. To embed a node, use package node.
package daemon

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"

	"github.com/spinney-net/spinney/src/config"
	"github.com/spinney-net/spinney/src/internal/buildinfo"
	"github.com/spinney-net/spinney/src/internal/logging"
	"github.com/spinney-net/spinney/src/internal/text"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

// Main runs the command with the arguments that follow its name, and returns
// its exit status. It takes over the process's standard streams and signals.
func Main(args []string) int {
	o, err := parseFlags(args)
	switch {
	case errors.Is(err, flag.ErrHelp):
		fmt.Print(usage)
	case err != nil:
		return fail(exitUsage, fmt.Errorf("%w; see spinney -help", err))
	default:
		if err := run(o); err != nil {
			return fail(exitFailure, err)
		}
	}
	return 0
}

func fail(status int, err error) int {
	fmt.Fprintf(os.Stderr, "%s: %s\n", buildinfo.Name, text.Printable(err.Error()))
	return status
}

func run(o options) error {
	switch {
	case o.version:
		// Scripts written for Yggdrasil read these two lines.
		_, err := fmt.Printf("Build name: %s\nBuild version: %s\n", buildinfo.Name, buildinfo.Version())
		return err
	case o.genconf:
		return generate(o.json)
	case o.address, o.subnet:
		return printAddress(o)
	}
	return serve(o)
}

func generate(asJSON bool) error {
	// A shell creates the file behind "> FILE" readable by all.
	if info, err := os.Stdout.Stat(); err == nil && info.Mode().IsRegular() && info.Mode()&0o007 != 0 {
		if err := os.Stdout.Chmod(info.Mode() &^ 0o077); err != nil {
			logging.New(os.Stderr, logging.Warn, false).Warnf("other users can read the new keys: %v", err)
		}
	}
	write := (*config.Config).HJSON
	if asJSON {
		write = (*config.Config).JSON
	}
	_, err := os.Stdout.Write(write(config.Generate()))
	return err
}

func printAddress(o options) error {
	cfg, err := load(o, logging.New(os.Stderr, o.level, false))
	if err != nil {
		return err
	}
	var value fmt.Stringer = cfg.Address()
	if o.subnet {
		value = cfg.Subnet()
	}
	_, err = fmt.Println(value)
	return err
}

// load logs the warnings only of a usable configuration, so that an error stands alone.
func load(o options, log *logging.Logger) (*config.Config, error) {
	cfg, warnings, err := read(o)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return nil, fmt.Errorf("%w; make one with spinney -genconf, and name it with -useconffile", err)
	case errors.Is(err, os.ErrPermission):
		return nil, fmt.Errorf("%w; run as root, or as the file's owner", err)
	case err != nil:
		return nil, err
	}
	for _, w := range warnings {
		log.Warnf("%v", w)
	}
	return cfg, nil
}

func read(o options) (*config.Config, []config.Problem, error) {
	if !o.stdin {
		return config.Load(o.file)
	}
	data, err := io.ReadAll(io.LimitReader(os.Stdin, config.MaxSize+1))
	if err != nil {
		return nil, nil, fmt.Errorf("reading the configuration: %w", err)
	}
	return config.Parse("standard input", data)
}
