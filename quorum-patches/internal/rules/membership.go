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

// MaxOpenPerVoter keeps one validator from growing the tally for a whole epoch.
const MaxOpenPerVoter = 32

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
	if !m.carries(*ballot) {
		return m
	}
	candidate := ballot.Candidate
	m.Open = slices.DeleteFunc(m.Open, func(o OpenBallot) bool { return o.Candidate == candidate || o.Voter == candidate })
	m.Validators = ballot.Apply(m.Validators)
	return m
}

// Apply returns the set as the ballot would have it.
func (b Ballot) Apply(validators ibft.Validators) ibft.Validators {
	validators = slices.DeleteFunc(slices.Clone(validators), func(a common.Address) bool { return a == b.Candidate })
	if b.Add {
		validators = append(validators, b.Candidate)
		slices.SortFunc(validators, common.Address.Cmp)
	}
	return validators
}

// Holds reports whether the set is already as the ballot asks.
func (m Membership) Holds(b Ballot) bool { return m.Validators.Contains(b.Candidate) == b.Add }

// Support counts the validators that have this ballot open.
func (m Membership) Support(b Ballot) (support int) {
	for _, open := range m.Open {
		if open.Ballot == b {
			support++
		}
	}
	return support
}

func (m Membership) carries(b Ballot) bool { return m.Support(b) > len(m.Validators)/2 }

// Needs reports whether casting the ballot would change anything. Ballots are counted only when
// one is cast, so those that became a majority because the set shrank need one cast again.
func (m Membership) Needs(voter common.Address, b Ballot) bool {
	cast := slices.ContainsFunc(m.Open, func(o OpenBallot) bool { return o.Voter == voter && o.Ballot == b })
	return m.Counts(b) && (!cast || m.carries(b))
}

// with adds a ballot, in place of the voter's earlier one on that candidate or, at the limit, its oldest.
func (m Membership) with(ballot OpenBallot) []OpenBallot {
	kept, own := []OpenBallot{ballot}, 1
	for _, open := range slices.Backward(m.Open) {
		if open.Voter == ballot.Voter {
			if open.Candidate == ballot.Candidate || own == MaxOpenPerVoter {
				continue
			}
			own++
		}
		kept = append(kept, open)
	}
	slices.Reverse(kept)
	return kept
}
