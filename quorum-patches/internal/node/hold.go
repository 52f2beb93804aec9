package node

import (
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/holiman/uint256"
)

// A block costs every validator three syncs, and nobody waits for a bid of the live market but the first,
// which names the interval, and the last, which clears it. So the bids between wait for the last one.
// This is timing alone: a validator votes for a block whenever it comes.
const (
	// holdPause ends the wait for a home that is silent, and longestHold that for homes that trickle in.
	holdPause, longestHold = time.Second, 5 * time.Second
	// fewestHeld is the smallest street whose blocks are worth saving.
	fewestHeld = 8
	// The words of LiveMarket's Status.
	homesWord, heardWord, statusWords = 2, 3, 11
)

var (
	bidSelector    = crypto.Keccak256([]byte("bid(uint32,uint32,uint40,bytes32,uint256,uint256)"))[:4]
	statusSelector = crypto.Keccak256([]byte("status()"))[:4]
)

// holdBids says how much longer the next block may wait. Any other transaction ends the wait.
func (n *Node) holdBids(now time.Time) time.Duration {
	bids := n.Pool.OnlyCalls(bidSelector)
	if bids.Count == 0 {
		return 0
	}
	left := min(holdPause-now.Sub(bids.Last), longestHold-now.Sub(bids.First))
	if left <= 0 || slices.ContainsFunc(n.Chain.Head().Membership.Validators, n.impatient) {
		return 0
	}
	status, err := n.Chain.Ask(bids.Contract, statusSelector)
	if err != nil || len(status) != 32*statusWords {
		return 0
	}
	word := func(i int) uint64 { return new(uint256.Int).SetBytes32(status[32*i:]).Uint64() }
	if homes, heard := word(homesWord), word(heardWord); homes < fewestHeld || heard == 0 || heard+uint64(bids.Count) >= homes {
		return 0
	}
	return left
}

// impatient reports a validator of an earlier release, which would take the wait for a leader's failure.
func (n *Node) impatient(validator common.Address) bool {
	p := n.peer(validator)
	return p != nil && p.revision < 3
}

// holdTime is zero once consensus has more to do than to await a first proposal.
func (d *driver) holdTime() time.Duration {
	if status := d.instance.Status(); status.Round > 0 || status.Locked || status.Futile || d.turnAwaited() {
		return 0
	}
	return d.holdBids(time.Now())
}
