package ibft

import (
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
)

// Host is the world around an Instance. Its methods must not call back into it.
type Host interface {
	// Build returns a new valid block by this validator, or nil if there is nothing to put in one.
	Build() Block
	// Validate executes a proposed block. A block that is not fresh was
	// prepared by a quorum before, so checks against the local clock must be skipped.
	Validate(block Block, fresh bool) error
	// Save returns once the state would survive a power cut. After an error the instance stays silent.
	Save(State) error
	// Send passes a message to other validators. It may get lost.
	Send(message *Message, to []common.Address)
}

// State is what a validator must remember across a crash so as never to contradict itself.
type State struct {
	Round       uint32
	Voted       common.Hash  // the block accepted in Round; zero if none
	Lock        *Certificate // the latest prepare certificate: the paper's pr and pv
	LockedBlock Block
}

// Config fixes an Instance.
type Config struct {
	Height     uint64
	Validators Validators // must contain the signer
	Signer     Signer
	// AllToAll selects classic IBFT: every vote goes to everyone and no certificate is sent.
	AllToAll bool
}

// Instance decides one height.
type Instance struct {
	config Config
	host   Host
	self   int // index in the validator set
	others []common.Address
	state  State
	halted bool

	// Only each validator's latest message of a kind is kept, which bounds memory.
	prepares, commits []*Vote
	roundChanges      []*Message

	proposal   Block      // accepted in this round
	lastSeen   Block      // proposed in any round; a commit certificate may yet name it
	rejected   bool       // this round's leader proposed an invalid block
	committing bool       // this round's commit vote is cast, so nothing may cause its write and messages again
	sent       []outgoing // in this round

	decided  Block
	decision *Certificate
}

type outgoing struct {
	message *Message
	to      []common.Address
}

// Start begins a height, or resumes it from the state last given to Host.Save.
func Start(config Config, host Host, saved State) *Instance {
	n := len(config.Validators)
	in := &Instance{
		config: config, host: host, state: saved,
		prepares: make([]*Vote, n), commits: make([]*Vote, n), roundChanges: make([]*Message, n),
	}
	for i, validator := range config.Validators {
		if validator == config.Signer.Address() {
			in.self = i
		} else {
			in.others = append(in.others, validator)
		}
	}
	if saved.Round > 0 && !in.lockedThisRound() {
		in.announceRound()
	}
	return in
}

// Handle takes a message from the network. Stale and repeated messages, and those
// of other heights, are dropped quietly. An error means that the message was refused.
func (in *Instance) Handle(m *Message) error {
	s := m.Statement()
	if in.finished() || s.Height != in.config.Height {
		return nil
	}
	if s.Phase != RoundChange && s.LockRound != 0 {
		return fmt.Errorf("%w: lock round outside a round change", ErrMalformed)
	}
	switch {
	case m.Vote == nil && s.Phase == Prepare:
		return in.onPrepareCertificate(m.Certificate)
	case m.Vote == nil && s.Phase == Commit:
		return in.onCommitCertificate(m.Certificate)
	case m.Vote == nil:
	case s.Phase == Propose:
		return in.onProposal(m)
	case s.Phase == Prepare || s.Phase == Commit:
		return in.onVote(m.Vote)
	case s.Phase == RoundChange:
		return in.onRoundChange(m)
	}
	return fmt.Errorf("%w: phase %d", ErrMalformed, s.Phase)
}

// Resend repeats this round's messages to a validator that may have missed them.
func (in *Instance) Resend(to common.Address) {
	for _, out := range in.sent {
		if Validators(out.to).Contains(to) {
			in.host.Send(out.message, []common.Address{to})
		}
	}
}

// Decision returns the agreed block and its commit certificate, or nils while there is none.
func (in *Instance) Decision() (Block, *Certificate) { return in.decided, in.decision }

// Status is what the host needs to run the round timer.
type Status struct {
	Round  uint32
	Leader common.Address
	// Live says that a quorum has reached this round. Only then may it time
	// out, so that rounds and timeouts do not grow during an outage.
	Live bool
	// Locked says that a block may have been decided elsewhere, so the round
	// must time out even if there is nothing else to do.
	Locked bool
	// Futile says that waiting is pointless: the leader's block was invalid,
	// the leader has left the round, or it lost its proposal in a restart.
	Futile bool
}

// Status describes the current round.
func (in *Instance) Status() Status {
	round := in.state.Round
	return Status{
		Round:  round,
		Leader: in.leader(round),
		Live:   round == 0 || in.voted() || in.rejected || in.reached(round) >= in.config.Validators.Quorum(),
		Locked: in.state.Lock != nil,
		Futile: in.rejected || in.leaderGaveUp(),
	}
}

func (in *Instance) leaderGaveUp() bool {
	round := in.state.Round
	if in.leads(round) {
		return in.voted() && in.proposal == nil
	}
	change := in.roundChanges[slices.Index(in.config.Validators, in.leader(round))]
	return change != nil && change.Vote.Round > round
}

func (in *Instance) finished() bool { return in.halted || in.decision != nil }

func (in *Instance) voted() bool { return in.state.Voted != common.Hash{} }

func (in *Instance) lockedThisRound() bool {
	return in.state.Lock != nil && in.state.Lock.Round == in.state.Round
}

func (in *Instance) leader(round uint32) common.Address {
	return in.config.Validators.Leader(in.config.Height, round)
}

func (in *Instance) leads(round uint32) bool { return in.leader(round) == in.config.Signer.Address() }

func (in *Instance) statement(phase Phase, hash common.Hash) Statement {
	return Statement{Phase: phase, Height: in.config.Height, Round: in.state.Round, Hash: hash}
}

func (in *Instance) sign(s Statement) *Vote { return &Vote{s, in.config.Signer.Sign(s)} }

// save must succeed before any signature that depends on the state leaves.
func (in *Instance) save() bool {
	in.halted = in.halted || in.host.Save(in.state) != nil
	return !in.halted
}

func (in *Instance) send(m *Message, to ...common.Address) {
	if len(to) > 0 {
		in.sent = append(in.sent, outgoing{m, to})
		in.host.Send(m, to)
	}
}
