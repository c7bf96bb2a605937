package daemon

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestWatchdogIsFedOnlyWhileTheNodeAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 55*time.Second)
		defer cancel()
		start := time.Now()
		now := func() int { return int(time.Since(start).Seconds()) }
		check := func(ctx context.Context) error {
			if now() >= 20 && now() < 40 {
				<-ctx.Done()
			}
			return ctx.Err()
		}
		var fed []int
		new(service).feed(ctx, 30*time.Second, check, func() { fed = append(fed, now()) })
		if want := []int{0, 10, 40, 50}; !slices.Equal(fed, want) {
			t.Errorf("fed at %v s, want %v", fed, want)
		}
	})
}
