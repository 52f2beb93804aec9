package simulation

import (
	"math/rand/v2"
	"slices"
)

// changingHeights is how many heights have a set of their own. The last set stays.
const changingHeights = 9

// drawSets lets the validator set grow and shrink by one at a time. No set holds more
// faults than it tolerates, and the first change takes as many blocks as its ballots would.
func (s *Schedule) drawSets(random *rand.Rand) {
	order, set := random.Perm(s.Validators), []int{}
	founders := pick(random, 1, 1, 1+random.IntN(s.Validators), s.Validators)
	if s.Forgetful >= 0 && random.IntN(2) == 0 {
		set = append(set, s.Forgetful)
	}
	for _, index := range slices.Concat(order, order) {
		if grown := append(slices.Clone(set), index); len(set) < founders && !slices.Contains(set, index) && s.tolerates(grown) {
			set = grown
		}
	}
	slices.Sort(set)
	for steady := len(set)/2 + 1; len(s.Sets) < changingHeights; {
		if len(s.Sets) >= steady {
			set = s.changed(random, set)
		}
		s.Sets = append(s.Sets, set)
	}
}

func (s Schedule) changed(random *rand.Rand, set []int) []int {
	add := random.IntN(3) > 0
	for _, index := range random.Perm(s.Validators) {
		if slices.Contains(set, index) == add {
			continue
		}
		next := slices.DeleteFunc(slices.Clone(set), func(i int) bool { return i == index })
		if add {
			next = append(next, index)
		}
		if slices.Sort(next); len(next) > 0 && s.tolerates(next) {
			return next
		}
	}
	return set
}

// tolerates counts a lost disk as a fault only beside Byzantine validators. Alone it must do no harm in any set.
func (s Schedule) tolerates(set []int) bool {
	faults := 0
	for _, index := range set {
		if s.byzantine(index) {
			faults++
		}
	}
	if faults > 0 && slices.Contains(set, s.Forgetful) {
		faults++
	}
	return faults <= (len(set)-1)/3
}

// members are the validators of a height, in ascending order.
func (s Schedule) members(height uint64) []int {
	return s.Sets[min(max(height, 1), uint64(len(s.Sets)))-1]
}

// cheats are the Byzantine ones among them.
func (s Schedule) cheats(height uint64) []int {
	return slices.DeleteFunc(slices.Clone(s.Byzantine), func(i int) bool { return !slices.Contains(s.members(height), i) })
}

// quorum is worked out here again, so that the checks do not share a mistake with the core.
func (s Schedule) quorum(height uint64) int {
	return len(s.members(height)) - len(s.members(height))/3
}
