package simulation

import (
	"slices"

	"github.com/ethereum/go-ethereum/common"

	"wattmesh/node/ibft"
)

// forge sends something that lacks the signatures it needs. s gives the victim's height and round.
func (a *adversary) forge(victim *node, s ibft.Statement) {
	rival := a.newBlock(a.leader(s), s.Height, false)
	switch a.random.IntN(4) {
	case 0: // a proposal out of turn, or with a padded justification
		m := &ibft.Message{Block: rival}
		for _, change := range a.roundChanges(s) {
			if change.Hash == (common.Hash{}) {
				m.RoundChanges = append(m.RoundChanges, change)
			}
		}
		for s.Round > 0 && len(m.RoundChanges) < a.quorum(s.Height) {
			change := ibft.Statement{Phase: ibft.RoundChange, Height: s.Height, Round: s.Round}
			m.RoundChanges = append(m.RoundChanges, *a.impostor().vote(change))
		}
		s.Hash = rival.Hash()
		m.Vote = a.key().vote(s)
		a.spread("forgery", m, 80)
	case 1: // a lock that never was
		s.Phase, s.Hash, s.LockRound, s.Round = ibft.RoundChange, rival.Hash(), s.Round, s.Round+1
		lock := a.padded(ibft.Statement{Phase: ibft.Prepare, Height: s.Height, Round: s.LockRound, Hash: s.Hash})
		a.spread("forgery", &ibft.Message{Vote: a.key().vote(s), Certificate: lock, Block: rival}, 100)
	default: // votes and a certificate for the block that the victim has accepted
		s.Phase, s.Hash = pick(a.random, ibft.Prepare, ibft.Commit), victim.saved.Voted
		a.tell("forgery", victim, &ibft.Message{Vote: a.impostor().vote(s)})
		a.tell("forgery", victim, &ibft.Message{Certificate: a.padded(s)})
	}
}

// impostor is a key that has signed already, or one outside the set.
func (a *adversary) impostor() signer {
	return pick(a.random, a.key(), signer(a.Validators+a.random.IntN(50)))
}

func (a *adversary) padded(s ibft.Statement) *ibft.Certificate {
	c := a.certificate(s)
	for pad := a.chance(70); pad && len(c.Signatures) < a.quorum(s.Height); {
		c.Signatures = append(c.Signatures, a.impostor().Sign(s))
	}
	return c
}

// replay repeats a message, and passes genuine signatures off as those of another phase, round or height.
func (a *adversary) replay(victim *node, now ibft.Statement) {
	if len(a.statements) == 0 {
		return
	}
	a.tell("replay", victim, pick(a.random, a.messages...))
	old := pick(a.random, a.statements[max(0, len(a.statements)-8):]...)
	moved := old
	switch {
	case old.Height != now.Height:
		moved.Height = now.Height
	case old.Phase == ibft.Prepare && a.chance(50):
		moved.Phase = ibft.Commit
	default:
		moved.Round = now.Round + pick[uint32](a.random, 0, 1)
	}
	signatures := slices.Clone(a.signatures[old])
	for _, signature := range signatures {
		a.tell("moved signature", victim, &ibft.Message{Vote: &ibft.Vote{Statement: moved, Signature: signature}})
	}
	if old.Phase != ibft.Prepare && old.Phase != ibft.Commit {
		return
	}
	if now.Hash = old.Hash; a.leads(now) { // a certificate counts only if its block is at hand
		a.tell("replay", victim, &ibft.Message{Vote: signer(a.leader(now)).vote(now), Block: a.named(old.Hash)})
	}
	for _, index := range a.Byzantine {
		signatures = append(signatures, signer(index).Sign(moved))
	}
	a.tell("moved signature", victim, &ibft.Message{Certificate: &ibft.Certificate{Statement: moved, Signatures: signatures}})
}
