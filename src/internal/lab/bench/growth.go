package main

import (
	"errors"
	"fmt"
	"slices"
)

// usage is a daemon's metrics, by name.
type usage = map[string]float64

// windows is how many parts a soak is cut into. The first is for warming up,
// and the second is compared with the last.
const windows = 5

// resource is something that must not grow.
type resource struct {
	name, metric string
	scale        float64
	// level sums up a window. A leak raises the floor of a count, while a dial
	// or a timer under way does not.
	level func([]float64) float64
	// slack is a fraction, for what depends on when the collector last ran.
	slack float64
}

var resources = []resource{
	{name: "goroutines", metric: "go_goroutines", scale: 1, level: slices.Min[[]float64]},
	{name: "descriptors", metric: "process_open_fds", scale: 1, level: slices.Min[[]float64]},
	{name: "resident MB", metric: "process_resident_memory_bytes", scale: 1e6, level: median, slack: 0.1},
}

func (r resource) over(window []usage) float64 {
	var values []float64
	for _, u := range window {
		values = append(values, u[r.metric]/r.scale)
	}
	return r.level(values)
}

// judgeGrowth takes each daemon's usage after each round, and prints the means.
func judgeGrowth(daemons [][]usage) (err error) {
	rounds := len(daemons[0])
	size := rounds / windows
	if size == 0 {
		return fmt.Errorf("%d rounds are too few to judge growth by", rounds)
	}
	fmt.Printf("%-12s %7s %7s\n", "", "early", "late")
	for _, r := range resources {
		var meanEarly, meanLate float64
		for _, history := range daemons {
			early, late := r.over(history[size:2*size]), r.over(history[rounds-size:])
			if early == 0 || late > early*(1+r.slack) {
				err = errors.Join(err, fmt.Errorf("a daemon's %s went from %.1f to %.1f", r.name, early, late))
			}
			meanEarly, meanLate = meanEarly+early/float64(len(daemons)), meanLate+late/float64(len(daemons))
		}
		fmt.Printf("%-12s %7.1f %7.1f\n", r.name, meanEarly, meanLate)
	}
	return err
}
