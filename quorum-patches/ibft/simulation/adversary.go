package simulation

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/ethereum/go-ethereum/common"

	"wattmesh/node/ibft"
)

// adversary holds all Byzantine keys, overhears every message, and reaches anyone across any partition.
type adversary struct {
	*world
	messages   []*ibft.Message
	statements []ibft.Statement // in order of appearance, because a map's order is random
	signatures map[ibft.Statement][]ibft.Signature
}

func (a *adversary) overhear(m *ibft.Message) {
	if len(a.Behaviours) == 0 {
		return
	}
	a.messages = append(a.messages, m)
	if c := m.Certificate; c != nil {
		for _, signature := range c.Signatures {
			a.learn(c.Statement, signature)
		}
	}
	if m.Vote == nil || !a.learn(m.Vote.Statement, m.Vote.Signature) || !a.has(Equivocate) {
		return
	}
	switch s := m.Vote.Statement; s.Phase {
	case ibft.Propose:
		a.support(s)
	case ibft.RoundChange: // a lock is when a rival block would do most harm
		if next := (ibft.Statement{Height: s.Height, Round: s.Round}); s.Hash != (common.Hash{}) && a.leads(next) {
			a.propose(next, false)
		}
	case ibft.Prepare, ibft.Commit:
		if c := a.certificate(s); len(c.Signatures) == a.quorum(s.Height) {
			a.spread("selective certificate", &ibft.Message{Certificate: c}, pick(a.random, 30, 70, 100))
		}
	}
}

// learn keeps an honest signature, and reports whether it is new.
func (a *adversary) learn(s ibft.Statement, signature ibft.Signature) bool {
	known := a.signatures[s]
	if a.byzantine(int(signature[0])) || slices.Contains(known, signature) {
		return false
	}
	if known == nil {
		a.statements = append(a.statements, s)
	}
	a.signatures[s] = append(known, signature)
	return true
}

// strike makes one move against an honest validator, in the round that it is in.
func (a *adversary) strike() {
	victim := pick(a.random, a.honest...)
	if victim.instance == nil {
		return
	}
	s := ibft.Statement{Height: victim.height(), Round: victim.instance.Status().Round}
	switch pick(a.random, a.Behaviours...) {
	case Equivocate:
		a.changeRound(s)
		if a.leads(s) {
			a.propose(s, false)
			a.propose(s, false)
		}
		s.Phase, s.Round, s.Hash = ibft.Prepare, s.Round+a.random.Uint32N(8), victim.saved.Voted
		a.tell("early vote", victim, &ibft.Message{Vote: a.key().vote(s)})
	case Invalid:
		if a.leads(s) {
			a.propose(s, true)
		}
	case Forge:
		a.forge(victim, s)
	case Replay:
		a.replay(victim, s)
	}
}

func (a *adversary) leader(s ibft.Statement) int {
	return indexOf(a.set(s.Height).Leader(s.Height, s.Round))
}

func (a *adversary) leads(s ibft.Statement) bool { return a.byzantine(a.leader(s)) }

func (a *adversary) key() signer { return signer(pick(a.random, a.Byzantine...)) }

// changeRound denies any lock, and lures validators into later rounds.
func (a *adversary) changeRound(s ibft.Statement) {
	s.Phase, s.Round = ibft.RoundChange, max(1, s.Round+pick[uint32](a.random, 0, 0, 0, 0, 0, 1, 1, 1000))
	for _, index := range a.Byzantine {
		a.spread("false round change", &ibft.Message{Vote: signer(index).vote(s)}, 70)
	}
}

// propose offers a new block to some validators. If a lock forbids that, it may offer the locked one.
func (a *adversary) propose(s ibft.Statement, invalid bool) {
	m := &ibft.Message{Block: a.newBlock(a.leader(s), s.Height, invalid), RoundChanges: a.roundChanges(s)}
	var locks []ibft.Statement
	for _, change := range m.RoundChanges {
		if change.Hash != (common.Hash{}) {
			locks = append(locks, ibft.Statement{Phase: ibft.Prepare, Height: s.Height, Round: change.LockRound, Hash: change.Hash})
		}
	}
	if len(locks) > 0 && a.chance(70) {
		lock := pick(a.random, locks...)
		if m.Certificate = a.certificate(lock); a.chance(80) {
			m.Block = a.named(lock.Hash)
		}
	}
	s.Hash = m.Block.Hash()
	m.Vote = signer(a.leader(s)).vote(s)
	a.spread("rival proposal", m, pick(a.random, 50, 100))
	a.support(s)
}

// roundChanges is the justification that shows the fewest and oldest locks. It may fall short of a quorum.
func (a *adversary) roundChanges(s ibft.Statement) (changes []ibft.Vote) {
	if s.Round == 0 {
		return nil
	}
	for _, index := range a.cheats(s.Height) {
		changes = append(changes, *signer(index).vote(ibft.Statement{Phase: ibft.RoundChange, Height: s.Height, Round: s.Round}))
	}
	for _, known := range a.statements {
		if known.Phase == ibft.RoundChange && known.Height == s.Height && known.Round == s.Round {
			for _, signature := range a.signatures[known] {
				changes = append(changes, ibft.Vote{Statement: known, Signature: signature})
			}
		}
	}
	slices.SortStableFunc(changes, func(x, y ibft.Vote) int { return cmp.Or(cmp.Compare(x.LockRound, y.LockRound), x.Hash.Cmp(y.Hash)) })
	return changes[:min(len(changes), a.quorum(s.Height))]
}

// support votes for a proposal in both phases, whatever else the same keys have voted for.
func (a *adversary) support(s ibft.Statement) {
	for _, s.Phase = range []ibft.Phase{ibft.Prepare, ibft.Commit} {
		for _, index := range a.Byzantine {
			a.spread("double vote", &ibft.Message{Vote: signer(index).vote(s)}, 70)
		}
	}
}

// certificate has every genuine signature that the adversary can get. It may fall short of a quorum.
func (a *adversary) certificate(s ibft.Statement) *ibft.Certificate {
	c := &ibft.Certificate{Statement: s, Signatures: slices.Clone(a.signatures[s])}
	for _, index := range a.cheats(s.Height) {
		c.Signatures = append(c.Signatures, signer(index).Sign(s))
	}
	return c
}

func (a *adversary) named(hash common.Hash) *block {
	return a.blocks[binary.BigEndian.Uint32(hash[:])-1]
}

func (a *adversary) spread(kind string, m *ibft.Message, percent int) {
	for _, n := range a.honest {
		if a.chance(percent) {
			a.tell(kind, n, m)
		}
	}
}

func (a *adversary) tell(kind string, n *node, m *ibft.Message) {
	a.counts[kind]++
	a.after(1+a.random.IntN(healedDelay), func() { n.receive(delivery{nil, m}) })
}
