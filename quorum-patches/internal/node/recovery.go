package node

import (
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
	settleTime    = 1500 * time.Millisecond // three of a peer's redials
	stalledRounds = 4                       // in first-round timeouts
	recoveryTick  = 250 * time.Millisecond
	// loneWait bounds how long a peer can hold up a lone validator's start by claiming later blocks.
	loneWait = time.Minute
)

// recovery keeps a node from voting while it may have forgotten a vote. ibft.Recovery has the rules.
type recovery struct {
	ibft.Recovery
	started      time.Time
	headSince    time.Time
	opened       bool // the node has been let vote since it started
	awaitsBlocks bool

	listed   []common.Address
	callers  bool
	listedAt time.Time

	warnings throttle
}

// mayVote decides for the next block. Once it has said yes, it is not asked again before the one after.
func (d *driver) mayVote() bool {
	r := &d.recovery
	r.awaitsBlocks = false
	if d.remembers.Load() {
		r.opened = r.opened || !d.awaitsNews()
		return r.opened
	}
	s := d.situation()
	verdict := r.Judge(s)
	if verdict == ibft.Recovered {
		d.setRemembers(true)
		r.opened = true
		return d.failure == nil
	}
	if !d.elected() {
		return false
	}
	r.awaitsBlocks = r.AwaitsBlocks(s)
	if verdict == ibft.StandIn {
		r.warnings.pick(log.Warn, log.Debug)("Voting without a record of earlier votes, as the chain would halt otherwise", "block", d.height())
	} else if s.Settled {
		r.warnings.pick(log.Warn, log.Trace)("Not voting yet: this disk is new, and the key may have voted before. Start the nodes not heard from",
			"head", s.Head, "highest", d.HighestBlock(), "unheard", r.Unheard(s.Self, union(s.Listed, s.Validators)))
	}
	return verdict == ibft.StandIn
}

func union(a, b []common.Address) []common.Address {
	return slices.Compact(slices.SortedFunc(slices.Values(slices.Concat(a, b)), common.Address.Cmp))
}

// awaitsNews holds back a lone validator as it starts. If its disk came from a backup, no vote but its own
// stands between it and a fork, so its peers get a moment to show later blocks.
func (d *driver) awaitsNews() bool {
	if !slices.Equal(d.Chain.Head().Membership.Validators, ibft.Validators{d.Address()}) {
		return false
	}
	s := d.situation()
	if d.HighestBlock() > s.Head {
		return time.Since(d.recovery.started) < loneWait
	}
	return !s.Settled && (s.Callers || len(d.recovery.Unheard(s.Self, s.Listed)) > 0)
}

// noticeOwnBlock finds out a disk that is older than the key's signatures: it lacks the vote on a block of its own.
func (d *driver) noticeOwnBlock(fetched *chain.Block) {
	if fetched.Coinbase() != d.Address() || !d.remembers.Load() {
		return
	}
	if saved, err := d.Chain.LoadVotes(); err == nil && saved.Round == 0 && saved.Voted == (common.Hash{}) {
		log.Warn("This key built a block that this disk knows nothing of: the disk is an old copy, or the key runs twice", "block", d.height())
		d.setRemembers(false)
	}
}

func (d *driver) setRemembers(remembers bool) {
	var owner common.Address
	if remembers {
		owner = d.Address()
	}
	if err := d.Chain.SetRemembers(owner); err != nil {
		d.fail(fmt.Errorf("cannot record whether this disk holds the last vote: %w", err))
		return
	}
	d.remembers.Store(remembers)
}

// situation also passes on what the linked peers have said.
func (d *driver) situation() ibft.Situation {
	r, head := &d.recovery, d.Chain.Head()
	if time.Since(r.listedAt) > time.Second {
		r.listedAt = time.Now()
		if listed, callers, err := d.mesh.Listed(); err == nil { // the mesh reports a bad list
			r.listed, r.callers = listed, callers
		}
	}
	signed, _ := rules.DecodeExtra(head.Header.Extra) // verified before it became the head
	s := ibft.Situation{
		Self: d.Address(), Head: head.Number, Signers: signed.Validators, Validators: head.Membership.Validators,
		Listed: r.listed, Callers: r.callers, Settled: time.Since(r.started) > settleTime,
		Stalled: time.Since(r.headSince) > stalledRounds*time.Duration(d.Chain.TimeoutSeconds)*time.Second,
	}
	for _, p := range d.allPeers() {
		said := p.said.Load()
		if said == nil {
			continue
		}
		r.Hear(p.Address, said.Head, !said.Recovering, said.Locked)
		if said.Voting && !said.Recovering {
			s.Voters = append(s.Voters, p.Address)
		} else if said.Willing && said.Recovering {
			s.Recovering = append(s.Recovering, p.Address)
		}
	}
	return s
}

// retryVoting lets a node that has been sitting out join the height, and says when to look again.
func (d *driver) retryVoting() time.Duration {
	if d.instance != nil || d.remembers.Load() && d.recovery.opened {
		return never
	}
	if d.startVoting(); d.instance != nil {
		d.dropped.Store(true)
		return 0
	}
	return recoveryTick
}
