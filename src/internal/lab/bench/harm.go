package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"

	"github.com/spinney-net/spinney/src/internal/lab"
)

// maxVictims daemons suffer at once.
const maxVictims = 3

// harm is a kind of fault in a soak.
type harm struct {
	name string
	do   func(context.Context, *soaker) (undo func() error, _ error)
}

var harms = []harm{{"kill", kill}, {"silence", silence}, {"split", split}, {"reload", reload}}

func (s *soaker) victims(among int) []*lab.Daemon { return s.pick(among, 1+s.rand.IntN(maxVictims)) }

func kill(ctx context.Context, s *soaker) (func() error, error) {
	victims := s.victims(soakMortals)
	for _, d := range victims {
		if !d.Running() {
			return nil, fmt.Errorf("%s has crashed", d)
		}
		d.Kill()
	}
	return func() error { return each(victims, func(d *lab.Daemon) error { return d.Start(ctx) }) }, nil
}

func silence(ctx context.Context, s *soaker) (func() error, error) {
	victims := s.victims(soakNodes)
	return func() error { return each(victims, func(d *lab.Daemon) error { return d.Host.Unsilence(ctx) }) },
		each(victims, func(d *lab.Daemon) error { return d.Host.Silence(ctx) })
}

// split pulls every cable between an arc of the ring and the rest.
func split(ctx context.Context, s *soaker) (func() error, error) {
	arc, start := map[*lab.Host]bool{}, s.rand.IntN(soakNodes)
	for i := range 2 + s.rand.IntN(soakNodes/2) {
		arc[s.Daemons[(start+i)%soakNodes].Host] = true
	}
	cut := slices.DeleteFunc(slices.Clone(s.Links), func(l *lab.Link) bool { return arc[l.A.Host] == arc[l.B.Host] })
	return func() error { return inParallel(cut, func(l *lab.Link) error { return l.Up(ctx) }) }, each(cut, (*lab.Link).Down)
}

// reload takes some daemons' peers and listeners from their files, and gives them back.
func reload(ctx context.Context, s *soaker) (func() error, error) {
	victims, whole := s.victims(soakNodes), map[*lab.Daemon]lab.Config{}
	hangUp := func(d *lab.Daemon) error {
		before := len(d.Log())
		if _, err := d.WriteConfig(); err != nil {
			return err
		}
		if err := d.Signal(syscall.SIGHUP); err != nil {
			return err
		}
		return d.Await(ctx, func() error {
			if !strings.Contains(d.Log()[before:], "reloaded: changed") {
				return errors.New("it has not reloaded")
			}
			return nil
		})
	}
	for _, d := range victims {
		whole[d] = d.Config
		d.Config.Peers, d.Config.Listen = []string{}, []string{}
	}
	return func() error {
		for d, config := range whole {
			d.Config = config
		}
		return each(victims, hangUp)
	}, each(victims, hangUp)
}
