package mesh

import (
	"context"
	"sync/atomic"
	"time"
)

const (
	// wastePerSecond is how quickly strangers may turn memory into garbage, by links that have to be ended.
	wastePerSecond = 96 << 20
	longestPause   = 250 * time.Millisecond
)

// brake bounds the memory that strangers take before the budget hears of it. RLPx makes room for whatever a frame's
// first bytes ask for. So it works for one stranger at a time, and after a waste the collector gets a pause.
type brake struct {
	turn   chan struct{}
	wasted atomic.Int64
}

func newBrake() *brake { return &brake{turn: make(chan struct{}, 1)} }

func (b *brake) waste(bytes int) { b.wasted.Add(int64(bytes)) }

// braking is one link's use of the brake, by its reader alone. The zero value never waits.
type braking struct {
	brake *brake
	ctx   context.Context
	holds bool
}

// take must come before RLPx runs.
func (b *braking) take() error {
	if b.brake == nil {
		return nil
	}
	select {
	case b.brake.turn <- struct{}{}:
		b.holds = true
	case <-b.ctx.Done():
		return b.ctx.Err()
	}
	if wasted := b.brake.wasted.Swap(0); wasted > 0 {
		time.Sleep(min(time.Duration(wasted)*time.Second/wastePerSecond, longestPause))
	}
	return b.ctx.Err()
}

// leave must come before any wait.
func (b *braking) leave() {
	if b.holds {
		b.holds = false
		<-b.brake.turn
	}
}
