package rules

import (
	"slices"

	"github.com/ethereum/go-ethereum/common"

	"wattmesh/node/ibft"
)

// MaxValidators bounds headers, certificates and justifications.
const MaxValidators = 256

// Membership is the validator set for the next block, with the ballots still open.
// Values are never modified.
type Membership struct {
	Validators ibft.Validators
	Open       []OpenBallot
}

// OpenBallot is a ballot that has not yet found a majority.
type OpenBallot struct {
	Voter common.Address
	Block uint64
	Ballot
}

// maxOpenPerVoter keeps one validator from growing the tally for a whole epoch.
const maxOpenPerVoter = 32

// Counts reports whether the ballot asks for a change that can be made.
func (m Membership) Counts(b Ballot) bool {
	if b.Add {
		return !m.Validators.Contains(b.Candidate) && len(m.Validators) < MaxValidators
	}
	return m.Validators.Contains(b.Candidate) && len(m.Validators) > 1
}

// After returns the membership once a block is committed. As in Quorum, more than half
// of the validators decide, and open ballots lapse at each multiple of the epoch length.
func (m Membership) After(number, epoch uint64, builder common.Address, ballot *Ballot) Membership {
	if number%epoch == 0 {
		m.Open = nil
	}
	if ballot == nil || !m.Counts(*ballot) {
		return m
	}
	m.Open = m.with(OpenBallot{builder, number, *ballot})
	support := 0
	for _, open := range m.Open {
		if open.Ballot == *ballot {
			support++
		}
	}
	if support <= len(m.Validators)/2 {
		return m
	}
	candidate := ballot.Candidate
	m.Open = slices.DeleteFunc(m.Open, func(o OpenBallot) bool { return o.Candidate == candidate || o.Voter == candidate })
	m.Validators = slices.DeleteFunc(slices.Clone(m.Validators), func(a common.Address) bool { return a == candidate })
	if ballot.Add {
		m.Validators = append(m.Validators, candidate)
		slices.SortFunc(m.Validators, common.Address.Cmp)
	}
	return m
}

// with adds a ballot, in place of the voter's earlier one on that candidate or, at the limit, its oldest.
func (m Membership) with(ballot OpenBallot) []OpenBallot {
	kept, own := []OpenBallot{ballot}, 1
	for _, open := range slices.Backward(m.Open) {
		if open.Voter == ballot.Voter {
			if open.Candidate == ballot.Candidate || own == maxOpenPerVoter {
				continue
			}
			own++
		}
		kept = append(kept, open)
	}
	slices.Reverse(kept)
	return kept
}
