package daemon

import (
	"errors"
	"flag"
	"fmt"
	"io"

	"github.com/spinney-net/spinney/src/internal/logging"
)

const defaultFile = "/etc/spinney/spinney.conf"

const usage = `Usage: spinney [flags]

Runs a node of an encrypted IPv6 overlay network.

  -useconffile PATH  read the configuration from PATH
                     (default ` + defaultFile + `)
  -useconf           read it from standard input
  -loglevel LEVEL    error, warn, info, debug or trace (default info)

Print and exit:
  -genconf           a new, commented configuration; with -json, as JSON
  -address           the node's IPv6 address
  -subnet            the node's /64
  -version           this program's version

To begin:
  spinney -genconf > spinney.conf
  sudo spinney -useconffile spinney.conf
`

type options struct {
	genconf, address, subnet, version bool

	json  bool
	stdin bool
	file  string
	level logging.Level
}

func parseFlags(args []string) (o options, err error) {
	set := flag.NewFlagSet("spinney", flag.ContinueOnError)
	set.SetOutput(io.Discard)
	set.BoolVar(&o.genconf, "genconf", false, "")
	set.BoolVar(&o.address, "address", false, "")
	set.BoolVar(&o.subnet, "subnet", false, "")
	set.BoolVar(&o.version, "version", false, "")
	set.BoolVar(&o.json, "json", false, "")
	set.BoolVar(&o.stdin, "useconf", false, "")
	set.StringVar(&o.file, "useconffile", defaultFile, "")
	level := set.String("loglevel", "info", "")
	if err := set.Parse(args); err != nil {
		return o, err
	}
	if set.NArg() > 0 {
		return o, fmt.Errorf("unexpected argument %q: a file goes after -useconffile, and commands are for spinneyctl", set.Arg(0))
	}
	if o.level, err = logging.ParseLevel(*level); err != nil {
		return o, err
	}
	namedFile := false
	set.Visit(func(f *flag.Flag) { namedFile = namedFile || f.Name == "useconffile" })
	return o, o.conflict(namedFile)
}

func (o options) conflict(namedFile bool) error {
	actions := 0
	for _, chosen := range []bool{o.genconf, o.address, o.subnet, o.version} {
		if chosen {
			actions++
		}
	}
	switch {
	case actions > 1:
		return errors.New("give only one of -genconf, -address, -subnet and -version")
	case o.stdin && namedFile:
		return errors.New("give only one of -useconf and -useconffile")
	case o.genconf && (o.stdin || namedFile):
		return errors.New("-genconf reads no configuration: it prints a new one")
	case o.file == "":
		return errors.New("-useconffile needs a path")
	}
	return nil
}
