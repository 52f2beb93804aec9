package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// Go's memory stays under a soft limit. That is usualBytes, unless so much is in use that the collector would
// hardly pause. Then it rises, as far as the node's share of a board allows.
const (
	gcPercent           = 150
	usualBytes          = 50 << 20
	spareBytes          = 18 << 20 // for garbage, and the runtime's own needs
	validatorLimitBytes = 96 << 20
	followerLimitBytes  = 48 << 20 // it shares a home's board with the agent
)

func tuneCollector(mine bool) {
	runtime.MemProfileRate = 0 // the node writes no heap profile, and sampling costs CPU
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	debug.SetGCPercent(gcPercent)
	if mine {
		followHeap(validatorLimitBytes)
	} else {
		followHeap(followerLimitBytes)
	}
}

// followHeap sets the limit, and again after each collection, which frees the object that it leaves.
func followHeap(most uint64) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetMemoryLimit(int64(min(max(usualBytes, live[0].Value.Uint64()+spareBytes), most)))
	runtime.AddCleanup(new(*byte), followHeap, most)
}
