package simulation

import (
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"

	"wattmesh/node/ibft"
)

const writesPerRound = 3 // the round, the vote and the lock

var (
	errPowerCut = errors.New("power cut")
	errInvalid  = errors.New("it does not execute")
)

type decision struct {
	block       *block
	certificate *ibft.Certificate
}

type delivery struct {
	from    *node // nil for the adversary
	message *ibft.Message
}

// node is one process around the core, and its Host.
type node struct {
	*world
	index      int
	honest     bool
	twin, side int

	// On disk.
	chain     []decision
	saved     ibft.State
	remembers bool
	disk      int // how many it has lost

	// Lost in a crash.
	up                  bool
	bootedAt, headSince int
	recovery            ibft.Recovery
	instance            *ibft.Instance // nil while it does not vote
	backlog             []delivery
	writes              int          // in this round
	timer               *ibft.Status // what the running timer was set for
}

// witnessed shows the referee every signature, also a leader's own votes, which are never sent alone.
type witnessed struct {
	signer
	node *node
}

func (w witnessed) Sign(s ibft.Statement) ibft.Signature {
	if w.node.honest {
		w.node.referee.signed(w.node, s)
	}
	return w.signer.Sign(s)
}

func (n *node) String() string {
	if n.honest {
		return fmt.Sprint("v", n.index)
	}
	return fmt.Sprintf("v%d%c", n.index, 'a'+n.twin)
}

func (n *node) committed() int { return len(n.chain) }

func (n *node) height() uint64 { return uint64(len(n.chain) + 1) }

func (n *node) Build() ibft.Block {
	return n.newBlock(n.index, n.height(), !n.honest && n.has(Invalid) && n.chance(50))
}

func (n *node) Validate(proposed ibft.Block, _ bool) error {
	if !proposed.(*block).validAt(n.height()) {
		return errInvalid
	}
	return nil
}

// Save may lose power before the write reaches the disk, or after.
func (n *node) Save(state ibft.State) error {
	if state.Round != n.saved.Round {
		n.writes = 0
	}
	if n.writes++; n.writes > writesPerRound && n.honest {
		n.referee.report(Overwork, "%v writes %d times in h%d r%d", n, n.writes, n.height(), state.Round)
	}
	cut := n.fault(n.Crash)
	if !cut || n.chance(50) {
		n.saved = state
	}
	if cut {
		n.crash()
		return errPowerCut
	}
	return nil
}

func (n *node) Send(m *ibft.Message, to []common.Address) {
	n.adversary.overhear(m)
	for _, peer := range n.nodes {
		if !ibft.Validators(to).Contains(address(peer.index)) {
			continue
		}
		if !n.honest && n.has(Withhold) && m.Certificate != nil && n.chance(60) {
			n.note("withheld certificate", "%v withholds from %v: %v", n, peer, shown{m})
		} else {
			n.transmit(n, peer, m)
		}
	}
}

func (n *node) crash() {
	if n.up {
		n.note("crash", "%v crashes", n)
		n.up, n.instance, n.backlog, n.timer = false, nil, nil, nil
		n.after(1+n.random.IntN(pick(n.random, 5, 3*roundTicks)), n.boot)
	}
}

func (n *node) boot() {
	if !n.up {
		n.log("%v starts at h%d r%d", n, n.height(), n.saved.Round)
		n.up, n.bootedAt, n.recovery = true, n.now, ibft.Recovery{}
		n.startHeight()
		n.relink(n)
	}
}

func (n *node) startVoting() {
	if n.mayVote() {
		config := ibft.Config{Height: n.height(), Validators: n.set(n.height()), Signer: witnessed{signer(n.index), n}, AllToAll: n.AllToAll}
		n.instance = ibft.Start(config, n, n.saved)
		n.step()
	}
}

func (n *node) startHeight() {
	backlog := n.backlog
	n.writes, n.headSince, n.instance, n.backlog, n.timer = 0, n.now, nil, nil, nil
	n.startVoting()
	for _, d := range backlog {
		n.receive(d)
	}
}

func (n *node) receive(d delivery) {
	if n.up && d.message.Statement().Height > n.height() {
		n.backlog = append(n.backlog, d)
		return
	}
	if n.instance == nil {
		return
	}
	if n.trace != nil {
		from := "the adversary"
		if d.from != nil {
			from = d.from.String()
		}
		n.log("%v gets from %s: %v", n, from, shown{d.message})
	}
	if err := n.instance.Handle(d.message); err != nil {
		n.note("refusal", "%v refuses it: %v", n, err)
		if n.honest && d.from != nil && d.from.honest {
			n.referee.report(HonestRefused, "%v refuses %v from %v: %v", n, shown{d.message}, d.from, err)
		}
	}
	n.step()
	if n.fault(n.Crash) {
		n.crash()
	}
}

// step does what the node's driver does after each input.
func (n *node) step() {
	if n.instance != nil {
		n.instance.Propose()
	}
	if n.instance == nil {
		return
	}
	if decided, certificate := n.instance.Decision(); decided == nil {
		n.setTimer()
	} else if n.fault(n.Crash) {
		n.crash()
	} else {
		// Committing takes a tick, so that a lone validator lets the clock run.
		instance := n.instance
		n.after(1, func() {
			if n.instance == instance {
				n.commit(decision{decided.(*block), certificate})
			}
		})
	}
}

func (n *node) commit(d decision) {
	n.log("%v COMMITS B%d at h%d r%d", n, d.block.serial, n.height(), d.certificate.Round)
	if n.honest {
		n.referee.committed(n, d)
	}
	n.chain, n.saved = append(n.chain, d), ibft.State{}
	n.startHeight()
	if n.committed() == len(n.Sets)-1+troubledHeights {
		n.after(0, n.heal)
	}
}

func (n *node) setTimer() {
	status := n.instance.Status()
	if !status.Live || n.timer != nil && n.timer.Round == status.Round && n.timer.Futile == status.Futile {
		return
	}
	timer, wait := &status, roundTicks<<min(status.Round, maxDoublings)
	if status.Futile {
		wait = roundTicks / 10
	} else if n.fault(10) {
		wait = n.random.IntN(wait) // a fast clock, or a leader taken for absent
	}
	n.timer = timer
	n.after(wait, func() {
		if n.timer == timer {
			n.note("timeout", "%v times out in h%d r%d", n, n.height(), timer.Round)
			n.timer = nil
			n.instance.Timeout(timer.Round)
			n.step()
		}
	})
}
