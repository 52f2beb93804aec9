// Package simulation runs the consensus core on a simulated clock, network and disk, beside Byzantine
// validators. A seed fixes everything, so a failing run can be replayed. The node does not import it.
package simulation

import (
	"fmt"
	"math/rand/v2"
	"slices"
)

// Behaviour is one way in which the Byzantine validators misbehave. With none, they stay silent.
type Behaviour string

const (
	Equivocate Behaviour = "equivocate" // propose several blocks a round, vote for all, and hide locks
	Withhold   Behaviour = "withhold"   // show certificates to some validators or none
	Forge      Behaviour = "forge"      // make up votes, certificates and justifications
	Replay     Behaviour = "replay"     // repeat messages, and move signatures to another height, round or phase
	Invalid    Behaviour = "invalid"    // propose blocks that do not execute
	Twins      Behaviour = "twins"      // run each key twice, each copy with its own part of the network
)

var behaviours = []Behaviour{Equivocate, Withhold, Forge, Replay, Invalid, Twins}

// Schedule is the kind of trouble in one run. Times are ticks, and chances are in percent.
type Schedule struct {
	Validators int     // in all, of whom each height has some
	Sets       [][]int // by height, from 1
	Forgetful  int     // the honest validator that may lose its disk; -1 for none
	Blank      bool    // all disks are new, as at a chain's first start
	AllToAll   bool
	Byzantine  []int
	Behaviours []Behaviour
	// The faults below end at the healing. The Byzantine validators never stop.
	Heal       int
	Delay      int  // the longest usual delay; messages overtake each other
	Loss       int  // chance that a message is lost, and also that it comes twice or very late
	Censor     int  // chance that one step of a round reaches only some validators
	Crash      int  // chance of a power cut at each disk write and each commit, and after each message
	Partitions bool // the network splits anew from time to time
	CatchUp    bool // blocks can be fetched; if not, validators must decide for themselves
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func newSchedule(random *rand.Rand) Schedule {
	s := Schedule{
		Validators: pick(random, 1, 2, 3, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 5, 5, 6, 7, 7, 7, 10),
		AllToAll:   random.IntN(3) == 0,
		Heal:       pick(random, 3, 10, 30) * roundTicks,
		Delay:      pick(random, 2, 10, 30, 80),
		Loss:       pick(random, 0, 0, 3, 15),
		Censor:     pick(random, 0, 20, 50),
		Crash:      pick(random, 0, 0, 2, 10),
		Partitions: random.IntN(3) == 0,
		CatchUp:    random.IntN(3) == 0,
	}
	if random.IntN(100) == 0 {
		s.Validators = 16
	}
	faulty := (s.Validators - 1) / 3
	if random.IntN(5) == 0 {
		faulty = random.IntN(faulty + 1)
	}
	order := random.Perm(s.Validators)
	if s.Forgetful = -1; s.Validators > 1 && random.IntN(4) == 0 {
		s.Forgetful, faulty = order[s.Validators-1], max(faulty-1, 0)
	}
	s.Byzantine = order[:faulty]
	if s.Validators > 1 && random.IntN(pick(random, 2, 8)) == 0 {
		s.drawSets(random)
	} else {
		s.Sets, s.Blank = [][]int{slices.Sorted(slices.Values(order))}, s.Forgetful < 0 && random.IntN(8) == 0
	}
	s.CatchUp = s.CatchUp || len(s.Sets) > 1 // a newcomer has no other way to learn of its election
	for _, behaviour := range behaviours {
		if random.IntN(2) == 0 && faulty > 0 {
			s.Behaviours = append(s.Behaviours, behaviour)
		}
	}
	return s
}

func (s Schedule) has(b Behaviour) bool { return slices.Contains(s.Behaviours, b) }

func (s Schedule) byzantine(index int) bool { return slices.Contains(s.Byzantine, index) }

func (s Schedule) String() string {
	type fields Schedule
	return fmt.Sprintf("%+v", fields(s))
}
