package ibft

import (
	"slices"

	"github.com/ethereum/go-ethereum/common"
)

// maxReports bounds what passing strangers can make a Recovery keep.
const maxReports = 1024

// Recovery decides when a node may vote although its disk holds no record of its votes. Such a disk
// may be new, or it may replace a lost one: the node cannot tell, so it asks the others.
// The zero value has heard from nobody.
type Recovery struct {
	reports map[common.Address]report
	highest uint64 // of all first reports
}

// report is what a peer has said since this node started. Its earliest word says the most.
type report struct {
	head       uint64
	remembers  bool
	remembered uint64 // its head when it first said that it remembers its own votes
}

// Situation is what a recovering node knows at its head.
type Situation struct {
	Self       common.Address
	Head       uint64
	Signers    Validators       // the set that decided the head
	Validators Validators       // the set for the next block
	Listed     []common.Address // the other nodes that the operator has listed
	Voters     []common.Address // linked nodes that vote, and remember their votes
	Recovering []common.Address // linked nodes that would vote, and are recovering too
	Settled    bool             // every node that runs has had time to link
	Callers    bool             // nodes that are not listed may link
	Stalled    bool             // the head has stood still for several timeouts
}

// Verdict is what a recovering node may do about the next block.
type Verdict uint8

const (
	// SitOut means that it must not vote.
	SitOut Verdict = iota
	// StandIn means that it may vote on this block only, as one of the faults that the set tolerates.
	StandIn
	// Recovered means that it can have signed nothing for this block or a later one.
	Recovered
)

// Hear notes a peer's head, whether that peer remembers its own votes, and whether it is locked on a first block.
// Such a lock shows that the chain has begun.
func (r *Recovery) Hear(from common.Address, head uint64, remembers, locked bool) {
	known, heard := r.reports[from]
	if !heard {
		if r.reports == nil || len(r.reports) == maxReports {
			r.reports = map[common.Address]report{}
		}
		known.head, r.highest = head, max(r.highest, head)
		if locked {
			r.highest = max(r.highest, 1)
		}
	}
	if remembers && !known.remembers {
		known.remembers, known.remembered = true, head
	}
	r.reports[from] = known
}

// Judge gives the verdict for the block after the head.
func (r *Recovery) Judge(s Situation) Verdict {
	switch {
	case r.nobodyIsAhead(s), s.Head >= 2 && r.witnessed(s.Self, s.Signers, s.Head-2):
		return Recovered
	case r.needed(s):
		return StandIn
	}
	return SitOut
}

// AwaitsBlocks reports whether two more blocks, even empty ones, would complete the recovery.
// At a chain's first start the last founder's answer does that too, so it is given time to come.
func (r *Recovery) AwaitsBlocks(s Situation) bool {
	return (s.Head > 0 || s.Settled) && r.witnessed(s.Self, s.Validators, s.Head)
}

// Unheard returns those of the nodes that have not reported.
func (r *Recovery) Unheard(self common.Address, nodes []common.Address) []common.Address {
	return slices.DeleteFunc(slices.Clone(nodes), func(a common.Address) bool {
		_, heard := r.reports[a]
		return heard || a == self
	})
}

// nobodyIsAhead covers the two cases in which no block can come without this node: a chain's first start,
// and a lone validator. Any listed node may since have become a validator, so each one must answer.
// Only as many founders may be missing as their set tolerates.
func (r *Recovery) nobodyIsAhead(s Situation) bool {
	lone := slices.Equal(s.Validators, Validators{s.Self})
	if s.Head > 0 && !lone || r.highest > s.Head {
		return false
	}
	if slices.ContainsFunc(r.Unheard(s.Self, s.Listed), func(a common.Address) bool { return !s.Validators.Contains(a) }) {
		return false
	}
	missing := len(r.Unheard(s.Self, s.Validators))
	return missing <= s.Validators.Faulty() && (s.Settled || missing == 0 && !(lone && s.Callers))
}

// witnessed reports whether the set cannot have decided block head+2 before this node started, so that
// this node cannot have voted on any later one. To decide it a quorum must hold block head+1. Enough
// validators with a memory must deny that to meet every quorum, and enough in all to outnumber the liars.
func (r *Recovery) witnessed(self common.Address, set Validators, head uint64) bool {
	all, remembering := r.count(self, set, head)
	others := len(set)
	if set.Contains(self) {
		others--
	}
	return remembering > len(set)-set.Quorum() && all >= min(set.Quorum(), others)
}

// count tells how many other validators reported that head or a lower one, and how many of them with a memory.
func (r *Recovery) count(self common.Address, set Validators, head uint64) (all, remembering int) {
	for _, validator := range set {
		if known, heard := r.reports[validator]; heard && validator != self && known.head <= head {
			all++
			if known.remembers && known.remembered <= head {
				remembering++
			}
		}
	}
	return all, remembering
}

// needed reports whether the chain would halt without this node, and can bear its lack of memory.
// Among several that could stand in, the lowest addresses do.
func (r *Recovery) needed(s Situation) bool {
	voters, before := 0, 0
	for _, validator := range s.Validators {
		if slices.Contains(s.Voters, validator) {
			voters++
		} else if slices.Contains(s.Recovering, validator) && validator.Cmp(s.Self) < 0 {
			before++
		}
	}
	_, remembering := r.count(s.Self, s.Validators, s.Head)
	quorum, places := s.Validators.Quorum(), s.Validators.StandIns()
	return before < places && remembering >= quorum-places && (s.Stalled || s.Settled && voters < quorum)
}
