package node

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/ethereum/go-ethereum/common"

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
	if err := n.checkQuorumAfter(membership, ballot); err != nil {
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
func (n *Node) checkQuorumAfter(membership rules.Membership, ballot rules.Ballot) error {
	if membership.Holds(ballot) {
		return nil
	}
	if !membership.Counts(ballot) {
		return fmt.Errorf("a chain has 1 to %d validators", rules.MaxValidators)
	}
	after := ballot.Apply(membership.Validators)
	linked := slices.DeleteFunc(slices.Clone(after), func(a common.Address) bool { return a != n.Address() && !n.Linked(a) })
	if len(linked) < after.Quorum() {
		return fmt.Errorf("the chain would halt: %d of its %d validators would be connected, and it needs %d; connect the missing nodes first",
			len(linked), len(after), after.Quorum())
	}
	return nil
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

// due returns the ballot for the voter's next block, if any, and whether it is worth a block of its own.
func (w *wishes) due(membership rules.Membership, voter common.Address) (ballot *rules.Ballot, urgent bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.list = slices.DeleteFunc(w.list, func(w wish) bool { return membership.Holds(w.Ballot) })
	for _, candidate := range w.list {
		if !membership.Needs(voter, candidate.Ballot) {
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
	voting bool
	turn   uint64       // the block in which it will cast a ballot; 0 for none
	ballot rules.Ballot // that ballot
}

// announceClaim tells peers when this node starts or stops voting, or needs the chain
// to reach its turn: only a block's builder can cast a ballot.
func (d *driver) announceClaim() {
	if d.claim.turn != 0 && d.claim.turn < d.height() {
		d.wishes.spendTurn(d.claim.ballot)
	}
	membership, before := d.Chain.Head().Membership, d.claim
	d.claim = claim{voting: d.instance != nil}
	if ballot, urgent := d.wishes.due(membership, d.Address()); urgent && d.claim.voting {
		d.claim.turn, d.claim.ballot = nextTurn(membership.Validators, d.Address(), d.height()), *ballot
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

// turnAwaited reports whether a validator waits for its turn, so that even an empty block is of use.
func (d *driver) turnAwaited() bool {
	validators := d.Chain.Head().Membership.Validators
	return d.claim.turn >= d.height() || slices.ContainsFunc(validators, func(address common.Address) bool {
		p := d.peer(address)
		return p != nil && p.turn.Load() == nextTurn(validators, address, d.height())
	})
}
