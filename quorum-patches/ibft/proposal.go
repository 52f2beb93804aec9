package ibft

import "fmt"

// Propose makes a proposal if it is this validator's turn and it has made none.
// The host calls it after Start and whenever Host.Build may have something new.
func (in *Instance) Propose() {
	if in.finished() || !in.leads(in.state.Round) || in.voted() {
		return
	}
	m := &Message{}
	if in.state.Round > 0 && !in.justify(m) {
		return
	}
	if m.Block == nil {
		if m.Block = in.host.Build(); m.Block == nil {
			return
		}
	}
	if !in.accept(m.Block) {
		return
	}
	m.Vote = in.sign(in.statement(Propose, m.Block.Hash()))
	in.send(m, in.others...)
	in.cast(Prepare)
}

// justify adds a quorum of round changes to a proposal, and the block of their highest lock.
func (in *Instance) justify(proposal *Message) bool {
	for _, change := range in.roundChanges {
		if change == nil || change.Vote.Round != in.state.Round {
			continue
		}
		proposal.RoundChanges = append(proposal.RoundChanges, *change.Vote)
		if change.Vote.claimsLock() && (proposal.Certificate == nil || change.Vote.LockRound > proposal.Certificate.Round) {
			proposal.Certificate, proposal.Block = change.Certificate, change.Block
		}
	}
	return len(proposal.RoundChanges) >= in.config.Validators.Quorum()
}

// onProposal is the paper's Algorithm 2, upon PRE-PREPARE.
func (in *Instance) onProposal(m *Message) error {
	s := m.Vote.Statement
	if m.Block == nil || m.Block.Hash() != s.Hash {
		return fmt.Errorf("%w: proposal without its block", ErrMalformed)
	}
	if s.Round == in.state.Round && (in.proposal != nil || in.rejected) {
		return nil
	}
	index, err := in.config.Validators.signerOf(in.config.Signer, *m.Vote)
	if err != nil {
		return err
	}
	if signer := in.config.Validators[index]; signer != in.leader(s.Round) {
		return fmt.Errorf("%w: round %d signed by %s", ErrNotLeader, s.Round, signer)
	}
	if s.Round < in.state.Round {
		in.lastSeen = m.Block
		return nil
	}
	fresh, err := in.verifyJustification(m)
	if err != nil {
		return err
	}
	if s.Round > in.state.Round {
		in.enter(s.Round)
	}
	in.lastSeen = m.Block
	if in.voted() && in.state.Voted != s.Hash {
		return nil // a vote from before a restart still binds
	}
	// A block names its builder, whose validator vote it carries, so a leader may not pass off another's.
	if fresh && m.Block.Coinbase() != in.leader(s.Round) {
		err = fmt.Errorf("built by %s, not by the leader", m.Block.Coinbase())
	} else {
		err = in.host.Validate(m.Block, fresh)
	}
	if err != nil {
		in.rejected = true
		return fmt.Errorf("%w: %v", ErrInvalidBlock, err)
	}
	if in.accept(m.Block) {
		in.cast(Prepare)
	}
	return nil
}

// verifyJustification is the paper's JustifyPrePrepare. The block is fresh unless a lock dictates it.
func (in *Instance) verifyJustification(m *Message) (fresh bool, err error) {
	s, validators := m.Vote.Statement, in.config.Validators
	if s.Round == 0 {
		return true, nil
	}
	locked, highest := false, uint32(0)
	for _, change := range m.RoundChanges {
		if !wellFormedRoundChange(change.Statement) || change.Height != s.Height || change.Round != s.Round {
			return false, fmt.Errorf("%w: it cites something else than a change to round %d", ErrUnjustified, s.Round)
		}
		if change.claimsLock() {
			locked, highest = true, max(highest, change.LockRound)
		}
	}
	err = validators.verifyQuorum(in.config.Signer, len(m.RoundChanges), func(i int) Vote { return m.RoundChanges[i] })
	if err == nil && locked {
		prepared := Statement{Phase: Prepare, Height: s.Height, Round: highest, Hash: s.Hash}
		err = validators.Verify(in.config.Signer, m.Certificate, prepared)
	}
	if err != nil {
		return false, fmt.Errorf("%w: %w", ErrUnjustified, err)
	}
	return !locked, nil
}

// accept binds this validator to the block for the rest of the round.
func (in *Instance) accept(block Block) bool {
	in.proposal, in.lastSeen, in.state.Voted = block, block, block.Hash()
	return in.save()
}
