package ibft

import (
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
)

// Timeout gives up on a round: the paper's Algorithm 3, upon timer expiry.
// It does nothing unless that round is the current one and live.
func (in *Instance) Timeout(round uint32) {
	if !in.finished() && round == in.state.Round && in.Status().Live {
		in.changeRound(round + 1)
	}
}

func (in *Instance) enter(round uint32) {
	in.state.Round, in.state.Voted = round, common.Hash{}
	in.proposal, in.rejected, in.committing, in.sent = nil, false, false, nil
}

func (in *Instance) changeRound(round uint32) {
	in.enter(round)
	if in.save() {
		in.announceRound()
		in.Propose()
	}
}

// announceRound tells everyone of the new round. Only its leader needs the locked block.
func (in *Instance) announceRound() {
	s := in.statement(RoundChange, common.Hash{})
	if lock := in.state.Lock; lock != nil {
		s.Hash, s.LockRound = lock.Hash, lock.Round
	}
	full := &Message{Vote: in.sign(s), Certificate: in.state.Lock, Block: in.state.LockedBlock}
	in.roundChanges[in.self] = full
	leader := in.leader(s.Round)
	if !in.leads(s.Round) {
		in.send(full, leader)
	}
	rest := slices.DeleteFunc(slices.Clone(in.others), func(a common.Address) bool { return a == leader })
	in.send(&Message{Vote: full.Vote}, rest...)
}

func wellFormedRoundChange(s Statement) bool {
	return s.Phase == RoundChange && s.LockRound < s.Round && (s.claimsLock() || s.LockRound == 0)
}

func (in *Instance) onRoundChange(m *Message) error {
	s := m.Vote.Statement
	if !wellFormedRoundChange(s) {
		return fmt.Errorf("%w: change to round %d with a lock from round %d", ErrMalformed, s.Round, s.LockRound)
	}
	if s.Round < in.state.Round {
		return nil
	}
	index, err := in.config.Validators.signerOf(in.config.Signer, *m.Vote)
	if err != nil {
		return err
	}
	if known := in.roundChanges[index]; known != nil && known.Vote.Round >= s.Round {
		return nil
	}
	kept := &Message{Vote: m.Vote}
	// The leader may count a lock only if it can prove it and propose its block.
	if s.claimsLock() && in.leads(s.Round) {
		if m.Block == nil || m.Block.Hash() != s.Hash {
			return fmt.Errorf("%w: round change without its locked block", ErrMalformed)
		}
		if err := in.config.Validators.Verify(in.config.Signer, m.Certificate, s.lockStatement()); err != nil {
			return err
		}
		kept.Certificate, kept.Block = m.Certificate, m.Block
	}
	in.roundChanges[index] = kept
	if round := in.honestRound(); round > in.state.Round {
		in.changeRound(round)
	} else {
		in.Propose()
	}
	return nil
}

// reached counts the validators known to be in the given round or a later one.
func (in *Instance) reached(round uint32) int {
	count := 0
	for _, change := range in.roundChanges {
		if change != nil && change.Vote.Round >= round {
			count++
		}
	}
	return count
}

// honestRound is the highest round that f+1 validators, so at least one honest
// one, have reached: the paper's Algorithm 3, upon f+1 ROUND-CHANGE.
func (in *Instance) honestRound() uint32 {
	round := in.state.Round
	for _, change := range in.roundChanges {
		if change != nil && change.Vote.Round > round && in.reached(change.Vote.Round) > in.config.Validators.Faulty() {
			round = change.Vote.Round
		}
	}
	return round
}
