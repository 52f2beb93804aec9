package simulation

import (
	"container/heap"
	"fmt"
	"io"
	"math/rand/v2"

	"wattmesh/node/ibft"
)

const (
	roundTicks   = 100 // the first round's timeout
	maxDoublings = 3
	healedDelay  = 8
	// The network heals early once this many blocks are committed under the last set, since more would show nothing new.
	troubledHeights = 4
	// After healing, every honest validator must pass the highest block so far by this many.
	healedHeights = 2
)

// Result is what one run showed.
type Result struct {
	Schedule   Schedule
	Violations map[Violation]string // the first of each kind
	Counts     map[string]int       // how often each kind of fault struck
}

type event struct {
	at, order int
	action    func()
}

type agenda []event

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a agenda) Less(i, j int) bool {
	return a[i].at < a[j].at || a[i].at == a[j].at && a[i].order < a[j].order
}
func (a *agenda) Push(e any) { *a = append(*a, e.(event)) }
func (a *agenda) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}

type world struct {
	Schedule
	random     *rand.Rand
	trace      io.Writer
	now, order int
	agenda     agenda
	counts     map[string]int

	nodes     []*node
	honest    []*node
	blocks    []*block // by serial, from 1
	audiences map[step]uint64
	adversary adversary
	referee   referee

	healed   bool
	goal     int // blocks that every honest validator must have
	deadline int
}

// Run plays the schedule of a seed. With a trace, it writes each event there.
func Run(seed uint64, trace io.Writer) Result {
	random := rand.New(rand.NewPCG(seed, 0))
	w := &world{Schedule: newSchedule(random), random: random, trace: trace, counts: map[string]int{}, audiences: map[step]uint64{}}
	w.adversary, w.referee = adversary{world: w, signatures: map[ibft.Statement][]ibft.Signature{}}, newReferee(w)
	w.log("seed %d: %v", seed, w.Schedule)
	w.populate()
	w.after(w.Heal, w.heal)
	w.every(roundTicks, w.fetchBlocks)
	w.every(roundTicks, w.disturb)
	if w.Blank || w.Forgetful >= 0 {
		w.every(roundTicks/8, w.retryVoting)
	}
	if len(w.Behaviours) > 0 {
		w.every(roundTicks/8, w.adversary.strike)
	}
	for !w.healed || w.slowest().committed() < w.goal {
		if w.healed && w.now > w.deadline {
			w.referee.report(Stall, "%v has %d blocks of %d, long after the healing", w.slowest(), w.slowest().committed(), w.goal)
			break
		}
		next := heap.Pop(&w.agenda).(event)
		w.now = next.at
		next.action()
	}
	return Result{w.Schedule, w.referee.violations, w.counts}
}

func (w *world) populate() {
	for index := range w.Validators {
		if !w.byzantine(index) {
			w.nodes = append(w.nodes, &node{world: w, index: index, honest: true, twin: w.random.IntN(2)})
			w.honest = append(w.honest, w.nodes[len(w.nodes)-1])
		} else if w.has(Twins) {
			w.nodes = append(w.nodes, &node{world: w, index: index}, &node{world: w, index: index, twin: 1})
		} else if w.has(Withhold) || w.has(Invalid) {
			w.nodes = append(w.nodes, &node{world: w, index: index})
		}
	}
	for _, n := range w.nodes {
		n.remembers = !n.honest || !w.Blank
		w.after(w.random.IntN(w.Delay), n.boot)
	}
}

// heal ends the faults. As in the node, messages are sent again once, when the links return.
func (w *world) heal() {
	if w.healed {
		return
	}
	w.log("the network heals")
	w.healed, w.goal = true, len(w.referee.chain)+healedHeights
	// Each block may cost the longest timeout for every Byzantine leader, and three for validators to meet in a round.
	w.deadline = w.now + (healedHeights+1)*(len(w.Byzantine)+3)*roundTicks<<maxDoublings
	for _, n := range w.nodes {
		n.boot()
	}
	for _, n := range w.nodes {
		w.relink(n)
	}
}

func (w *world) set(height uint64) (set ibft.Validators) {
	for _, index := range w.members(height) {
		set = append(set, address(index))
	}
	return set
}

func (w *world) slowest() *node {
	slowest := w.honest[0]
	for _, n := range w.honest {
		if n.committed() < slowest.committed() {
			slowest = n
		}
	}
	return slowest
}

func (w *world) newBlock(builder int, height uint64, invalid bool) *block {
	b := &block{uint32(len(w.blocks) + 1), builder, height, invalid}
	w.blocks = append(w.blocks, b)
	if invalid {
		w.note("invalid block", "v%d builds B%d, which is invalid", builder, b.serial)
	}
	return b
}

func (w *world) after(ticks int, action func()) {
	w.order++
	heap.Push(&w.agenda, event{w.now + ticks, w.order, action})
}

func (w *world) every(ticks int, action func()) {
	w.after(1+w.random.IntN(2*ticks), func() {
		action()
		w.every(ticks, action)
	})
}

func (w *world) chance(percent int) bool { return w.random.IntN(100) < percent }

// fault is a chance that ends with the healing.
func (w *world) fault(percent int) bool { return !w.healed && w.chance(percent) }

func (w *world) note(kind, format string, args ...any) {
	w.counts[kind]++
	w.log(format, args...)
}

func (w *world) log(format string, args ...any) {
	if w.trace != nil {
		fmt.Fprintf(w.trace, "%6d  %s\n", w.now, fmt.Sprintf(format, args...))
	}
}
