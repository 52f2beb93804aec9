package simulation

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
)

var (
	schedules = flag.Uint64("schedules", 2000, "how many seeds to run")
	first     = flag.Uint64("first", 1, "the first seed")
	replay    = flag.Uint64("seed", 0, "run only this seed, and print its trace")
	only      = flag.String("only", "", "look only for this kind of violation")
)

var faults = []string{
	"loss", "late message", "duplicate", "partition", "crash", "blackout", "timeout", "catch-up", "refusal",
	"rival proposal", "double vote", "false round change", "selective certificate", "withheld certificate",
	"early vote", "forgery", "replay", "moved signature", "invalid block", "lost disk", "recovery", "stand-in",
}

func check(t *testing.T, seed uint64, result Result) {
	t.Helper()
	for _, kind := range slices.Sorted(maps.Keys(result.Violations)) {
		if *only == "" || *only == string(kind) {
			t.Fatalf("seed %d violates %s: %s\n%v\nfor its trace: go test -trimpath ./ibft/simulation -run TestSchedules -seed %d",
				seed, kind, result.Violations[kind], result.Schedule, seed)
		}
	}
}

func TestSchedules(t *testing.T) {
	if *replay != 0 {
		check(t, *replay, Run(*replay, os.Stdout))
		return
	}
	struck := map[string]int{}
	for seed := *first; seed < *first+*schedules; seed++ {
		result := Run(seed, nil)
		check(t, seed, result)
		for kind, count := range result.Counts {
			struck[kind] += count
		}
	}
	t.Logf("%d schedules: %v", *schedules, struck)
}

func TestTheSchedulesHoldEveryFaultSizeAndMode(t *testing.T) {
	seen := map[string]bool{}
	for seed := range uint64(300) {
		result := Run(seed, nil)
		for kind := range result.Counts {
			seen[kind] = true
		}
		s := result.Schedule
		seen[fmt.Sprint(s.Validators, s.AllToAll)] = true
		seen["twins"] = seen["twins"] || s.has(Twins)
		seen["first start"] = seen["first start"] || s.Blank
		seen["growth"] = seen["growth"] || len(s.members(1)) < len(s.members(changingHeights))
		seen["shrinking"] = seen["shrinking"] || len(s.members(1)) > len(s.members(changingHeights))
	}
	for _, want := range append(faults, "twins", "first start", "growth", "shrinking", "1 false", "4 false", "4 true", "5 true", "7 false", "7 true", "10 false") {
		if !seen[want] {
			t.Errorf("no schedule has %q", want)
		}
	}
}

func TestASeedReplaysExactlyWithOrWithoutATrace(t *testing.T) {
	for seed := range uint64(30) {
		var once, again strings.Builder
		traced := Run(seed, &once)
		Run(seed, &again)
		if once.String() != again.String() || !maps.Equal(traced.Counts, Run(seed, nil).Counts) {
			t.Fatalf("seed %d runs differently the second time", seed)
		}
		if !strings.Contains(once.String(), " COMMITS B") || strings.Contains(once.String(), "%!") {
			t.Fatalf("seed %d has an unreadable trace:\n%s", seed, once.String())
		}
	}
}
