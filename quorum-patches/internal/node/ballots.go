package node

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/log"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/rules"
)

// turnsPerWish bounds the empty blocks that one wish can cause. It needs one turn as
// leader; the others cover a failed round and a ballot that lapsed with its epoch.
const turnsPerWish = 4

// wishes are the changes to the validator set that the operator wants. Each is forgotten once it has come true.
type wishes struct {
	mu   sync.Mutex
	list []wish
}

type wish struct {
	rules.Ballot
	turns int // for which it may still wake an idle chain
}

// Propose makes this validator cast a ballot, in place of its earlier wish for that address.
func (n *Node) Propose(ballot rules.Ballot) error {
	membership := n.Chain.Head().Membership
	if !n.Voting() {
		return errors.New("this node is not a voting validator; send the proposal to more than half of the validators")
	}
	if err := n.checkQuorumAfter(membership, ballot, true); err != nil {
		return err
	}
	n.Discard(ballot.Candidate)
	if membership.Holds(ballot) {
		return nil
	}
	n.wishes.mu.Lock()
	defer n.wishes.mu.Unlock()
	if len(n.wishes.list) == rules.MaxOpenPerVoter {
		return fmt.Errorf("this node has %d candidates already; discard one first", rules.MaxOpenPerVoter)
	}
	n.wishes.list = append(n.wishes.list, wish{ballot, turnsPerWish})
	n.pokeDriver()
	return nil
}

// checkQuorumAfter refuses a change that would halt the chain, since no ballot could then undo it.
func (n *Node) checkQuorumAfter(membership rules.Membership, ballot rules.Ballot, loud bool) error {
	if membership.Holds(ballot) {
		return nil
	}
	if !membership.Counts(ballot) {
		return fmt.Errorf("a chain has 1 to %d validators", rules.MaxValidators)
	}
	after := ballot.Apply(membership.Validators)
	ready, unknown := n.readyAmong(after)
	if ready+unknown < after.Quorum() {
		return fmt.Errorf("the chain would halt: %d of its %d validators could vote, and it needs %d; "+
			"start the missing nodes with --mine, connect them and let them catch up first", ready+unknown, len(after), after.Quorum())
	}
	if ready < after.Quorum() && loud {
		log.Warn("The chain will halt unless the candidate runs with --mine; its release is too old to say", "candidate", ballot.Candidate)
	}
	return nil
}

// readyAmong counts the nodes of a set that would vote, and those of an older release that may.
func (n *Node) readyAmong(set ibft.Validators) (ready, unknown int) {
	members, recovering := n.Chain.Head().Membership.Validators, 0
	for _, address := range set {
		said := &status{Willing: true, Recovering: !n.remembers.Load()}
		p := n.peer(address)
		if p != nil {
			said = p.said.Load()
		}
		switch {
		case said == nil || p == nil && address != n.Address():
		case p != nil && !p.current() && !members.Contains(address):
			unknown++
		case !said.Willing && !said.Voting:
		case said.Recovering:
			recovering++
		default:
			ready++
		}
	}
	return ready + min(recovering, set.StandIns()), unknown
}

// Discard forgets a wish. A ballot that is in a block already stays open until its epoch ends.
func (n *Node) Discard(candidate common.Address) {
	n.wishes.mu.Lock()
	defer n.wishes.mu.Unlock()
	n.wishes.list = slices.DeleteFunc(n.wishes.list, func(w wish) bool { return w.Candidate == candidate })
	n.pokeDriver()
}

// Candidates maps each address of an open wish to whether it is to be added.
func (n *Node) Candidates() map[common.Address]bool {
	n.wishes.mu.Lock()
	defer n.wishes.mu.Unlock()
	candidates := map[common.Address]bool{}
	for _, w := range n.wishes.list {
		candidates[w.Candidate] = w.Add
	}
	return candidates
}

// dueBallot returns the ballot for this node's next block, if any, and whether it is worth a block of its own.
func (d *driver) dueBallot() (ballot *rules.Ballot, urgent bool) {
	w, membership := &d.wishes, d.Chain.Head().Membership
	w.mu.Lock()
	defer w.mu.Unlock()
	w.list = slices.DeleteFunc(w.list, func(w wish) bool { return membership.Holds(w.Ballot) })
	for _, candidate := range w.list {
		if !membership.Needs(d.Address(), candidate.Ballot) {
			continue
		}
		// Since the proposal a node may have left, or another ballot passed.
		if err := d.checkQuorumAfter(membership, candidate.Ballot, false); err != nil {
			d.heldBallots.pick(log.Warn, log.Trace)("Holding back a ballot", "candidate", candidate.Candidate, "reason", err)
			continue
		}
		if candidate.turns > 0 {
			return &candidate.Ballot, true
		}
		ballot = &candidate.Ballot
	}
	return ballot, false
}

func (w *wishes) spendTurn(ballot rules.Ballot) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if i := slices.IndexFunc(w.list, func(w wish) bool { return w.Ballot == ballot }); i >= 0 {
		w.list[i].turns--
	}
}

// claim is what this node last told its peers of its part in consensus.
type claim struct {
	voting, remembers bool
	turn              uint64       // the block in which it will cast a ballot; 0 for none
	ballot            rules.Ballot // that ballot
}

// announceClaim tells peers when this node starts or stops voting, or needs the chain
// to reach its turn: only a block's builder can cast a ballot, and only new blocks end a recovery.
func (d *driver) announceClaim() {
	if d.claim.turn != 0 && d.claim.turn < d.height() {
		d.wishes.spendTurn(d.claim.ballot)
	}
	membership, before := d.Chain.Head().Membership, d.claim
	d.claim = claim{voting: d.instance != nil, remembers: d.remembers.Load()}
	if ballot, urgent := d.dueBallot(); urgent && d.claim.voting {
		d.claim.turn, d.claim.ballot = nextTurn(membership.Validators, d.Address(), d.height()), *ballot
	} else if d.recovery.awaitsBlocks {
		d.claim.turn = nextTurn(membership.Validators, d.Address(), d.height())
	}
	if d.claim != before {
		d.turn.Store(d.claim.turn)
		d.broadcastStatus(false)
	}
}

func nextTurn(validators ibft.Validators, validator common.Address, height uint64) uint64 {
	for validators.Leader(height, 0) != validator {
		height++
	}
	return height
}

// turnAwaited reports whether a validator waits for its turn or a client for a confirmation, so that even an empty block is of use.
func (d *driver) turnAwaited() bool {
	validators := d.Chain.Head().Membership.Validators
	return d.confirm.Load() == d.height() || d.claim.turn >= d.height() || slices.ContainsFunc(validators, func(address common.Address) bool {
		p := d.peer(address)
		return p != nil && p.turn.Load() == nextTurn(validators, address, d.height())
	})
}
