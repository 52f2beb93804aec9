package node

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/log"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/rules"
)

const (
	// Messages for the next few heights are kept, as they often overtake a commit certificate.
	backlogHeights = 8
	backlogPerPeer = 12
	backlogBytes   = 4 << 20 // of blocks, from all peers
	earlyPerPeer   = 2
	reportInterval = 10 * time.Second
)

// driver is the one goroutine that runs consensus and writes the chain.
type driver struct {
	*Node
	instance  *ibft.Instance // nil while the node is not voting
	backlog   []event
	early     []event         // this height's certificates, which may have overtaken their proposal
	entrusted time.Time       // when this leader first left a message of this height to others to pass on
	bypassed  bool            // it has given that up
	built     *chain.Executed // this node's own block for this height
	builtAt   time.Time
	executed  []*chain.Executed // the latest valid proposals at this height
	held      time.Duration     // how much longer the first proposal waits for bids
	timer     roundTimer
	catchUp   catchUp
	claim     claim
	recovery  recovery
	stale     ibft.Validators // builders whose block was too old at this height

	commits, refusals, roundChanges, clockWarnings, heldBallots throttle
	failure                                                     error // a disk error; the node stops rather than vote on unsaved state
}

func (d *driver) run(ctx context.Context) error {
	alarm := time.NewTimer(0)
	defer alarm.Stop()
	d.recovery.started = time.Now()
	d.startHeight()
	for d.failure == nil {
		select {
		case <-ctx.Done():
			return nil
		case e := <-d.inbox:
			d.dispatch(e)
		case <-d.Pool.Wake():
		case <-d.poke:
		case <-alarm.C:
		}
		retry := d.retryVoting()
		d.announceClaim()
		if d.step() {
			alarm.Reset(0)
		} else {
			alarm.Reset(min(retry, d.bypassTree(), d.runRoundTimer(), d.requestBlocks()))
		}
	}
	return d.failure
}

func (d *driver) height() uint64 { return d.Chain.Head().Number + 1 }

func (d *driver) fail(err error) {
	if d.failure == nil {
		d.failure = err
	}
}

func (d *driver) dispatch(e event) {
	if e.taken != nil {
		close(e.taken)
	}
	switch {
	case e.blocks != nil:
		d.importBlocks(e.from, *e.blocks)
	case e.message != nil:
		d.handle(e)
	case d.instance != nil:
		d.instance.Resend(e.from.Address)
	}
}

func (d *driver) handle(e event) {
	s := e.message.Statement()
	if s.Height > d.height() {
		d.postpone(e, s.Height)
		return
	} else if s.Height < d.height() || d.instance == nil {
		return
	}
	d.feed(e)
	if e.message.Vote == nil && e.message.Block == nil && countFrom(e.from, d.early) < earlyPerPeer {
		d.early = append(d.early, e)
	} else if e.message.Vote != nil && s.Phase == ibft.Propose {
		for _, certificate := range d.early {
			d.feed(certificate)
		}
	}
}

func (d *driver) feed(e event) {
	if err := d.instance.Handle(e.message); err != nil {
		d.refusals.pick(log.Warn, log.Debug)("Refused a consensus message", "peer", e.from.Address, "height", d.height(), "err", err)
	}
}

func countFrom(p *peer, events []event) (count int) {
	for _, e := range events {
		if e.from.Address == p.Address {
			count++
		}
	}
	return count
}

func (d *driver) postpone(e event, height uint64) {
	bytes := e.blockBytes()
	for _, other := range d.backlog {
		bytes += other.blockBytes()
	}
	if height <= d.height()+backlogHeights && countFrom(e.from, d.backlog) < backlogPerPeer && (bytes <= backlogBytes || e.message.Block == nil) {
		d.backlog = append(d.backlog, e)
	} else {
		d.dropped.Store(true)
	}
}

// step proposes if it can and commits a decision. It reports whether the chain grew.
func (d *driver) step() bool {
	if d.instance == nil || d.failure != nil {
		return false
	}
	if d.held = d.holdTime(); d.held == 0 {
		d.instance.Propose()
	}
	block, certificate := d.instance.Decision()
	if block == nil {
		return false
	}
	if err := d.commit(block.(*chain.Block), certificate); err != nil {
		d.fail(err)
		return false
	}
	d.startHeight()
	return true
}

// commit appends a block whose certificate has been verified.
func (d *driver) commit(block *chain.Block, certificate *ibft.Certificate) error {
	executed, err := d.execute(block, false)
	if err != nil {
		return fmt.Errorf("a quorum committed block %d, which this node cannot run; check its disk and version: %w", d.height(), err)
	}
	if err := d.Chain.Commit(executed, certificate); err != nil {
		return err
	}
	if d.instance != nil {
		d.Figures.reach(d.instance.Status().Round)
	}
	d.justMined.add(executed.Receipts)
	d.Figures.Round.Store(0)
	d.Figures.Transactions.Add(uint64(len(executed.Receipts)))
	d.built, d.executed, d.instance, d.stale = nil, nil, nil, nil
	d.early, d.entrusted, d.bypassed = nil, time.Time{}, false
	d.timer.committed()
	d.catchUp.behindSince = time.Time{}
	d.commits.pick(log.Info, log.Debug)("Committed a block", "number", block.Number(), "round", certificate.Round,
		"txs", len(block.Txs), "gas", block.Header.GasUsed, "hash", block.Hash())
	if lead := time.Unix(int64(block.Header.Time), 0).Sub(d.Now()); lead > 2*rules.MaxClockLead {
		d.clockWarnings.pick(log.Warn, log.Debug)("The chain's time is ahead of this node's clock; check the validators' clocks", "lead", lead.Round(time.Second))
	}
	d.Pool.ChargeGas(executed.Record, time.Now())
	return d.Pool.Advance(executed.Senders)
}

func (d *driver) startHeight() {
	// Validators learn of a block from its certificate; the others need telling.
	builder := d.Chain.Head().Header.Coinbase
	toldByBuilder := builder != d.Address() && d.Linked(builder)
	for _, p := range d.allPeers() {
		if said := p.said.Load(); !p.voting.Load() && !(toldByBuilder && said != nil && said.Meshed) {
			d.sendStatus(p, false)
		}
	}
	d.recovery.headSince = time.Now()
	d.startVoting()
	d.announceClaim()
	backlog := d.backlog
	d.backlog = nil
	for _, e := range backlog {
		d.handle(e)
	}
}

// startVoting begins consensus on the next block, if this node has a part in it.
func (d *driver) startVoting() {
	if d.cleared.Store(d.mayVote()); !d.Voting() {
		return
	}
	saved, err := d.Chain.LoadVotes()
	if err != nil {
		d.fail(fmt.Errorf("cannot read this validator's last vote: %w", err))
		return
	}
	d.instance = ibft.Start(ibft.Config{
		Height: d.height(), Validators: d.Chain.Head().Membership.Validators, Signer: d.signer, AllToAll: d.config.AllToAll,
	}, host{d}, saved)
}

// presentValidators counts the validators that are voting and linked to this node, itself included.
func (n *Node) presentValidators(validators []common.Address) int {
	return len(slices.DeleteFunc(slices.Clone(validators), func(a common.Address) bool {
		if a == n.Address() {
			return !n.Voting()
		}
		p := n.peer(a)
		return p == nil || !p.voting.Load()
	}))
}
