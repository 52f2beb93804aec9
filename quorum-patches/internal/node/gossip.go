package node

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/log"
	"github.com/ethereum/go-ethereum/rlp"

	"wattmesh/node/internal/pool"
	"wattmesh/node/internal/signed"
)

const (
	batchBytes    = 4 << 10                        // a vote waits for the batch that is being written
	maxBatchBytes = 2*batchBytes + pool.MaxTxBytes // a batch ends with the transaction that passes batchBytes
	gossipPause   = 2 * time.Millisecond           // lets a burst share messages; a lone transaction leaves at once
)

// Submit takes a client's transaction and spreads it.
func (n *Node) Submit(tx *signed.Tx) error {
	if err := n.Pool.Add(tx, true); err != nil {
		return err
	}
	select {
	case n.gossip <- tx:
	default: // reofferLoop will send it
	}
	return nil
}

func (n *Node) receiveTxs(_ *peer, payload []byte) error {
	if len(payload) > maxBatchBytes {
		return fmt.Errorf("a batch of %d bytes, limit %d", len(payload), maxBatchBytes)
	}
	var batch txBatch
	if err := rlp.DecodeBytes(payload, &batch); err != nil {
		return err
	}
	n.admit(batch)
	return nil
}

func (n *Node) admit(batch txBatch) {
	for _, tx := range batch.Txs {
		// Gossip often trails the block, and a lookup is far cheaper than a signature.
		if n.justMined.has(tx.Hash()) {
			continue
		}
		var err error
		if batch.Relay {
			err = n.Submit(tx)
		} else {
			err = n.Pool.Add(tx, false)
		}
		if err != nil {
			log.Trace("Refused a peer's transaction", "hash", tx.Hash(), "err", err)
		}
	}
}

func (n *Node) gossipLoop(ctx context.Context) {
	for {
		var txs signed.Txs
		select {
		case tx := <-n.gossip:
			txs = append(txs, tx)
		case <-ctx.Done():
			return
		}
		for range len(n.gossip) {
			txs = append(txs, <-n.gossip)
		}
		n.offer(txs, n.leaderFirst())
		if len(n.gossip) == 0 {
			time.Sleep(gossipPause)
		}
	}
}

// leaderFirst lists the peers, beginning with the one whose block is waited for.
func (n *Node) leaderFirst() []*peer {
	head, peers := n.Chain.Head(), n.allPeers()
	leader := head.Membership.Validators.Leader(head.Number+1, 0)
	if i := slices.IndexFunc(peers, func(p *peer) bool { return p.Address == leader }); i > 0 {
		peers[0], peers[i] = peers[i], peers[0]
	}
	return peers
}

// offer sends transactions to peers. Receivers do not pass them on, unless this
// node lacks a link to some validator: then one peer, drawn anew each time, is asked to.
func (n *Node) offer(txs signed.Txs, peers []*peer) {
	if len(txs) == 0 || len(peers) == 0 {
		return
	}
	relay := n.chooseRelay(peers)
	for len(txs) > 0 {
		count := 0
		for size := uint64(0); count < len(txs) && size < batchBytes; count++ {
			size += txs[count].Size()
		}
		batch := txList(txs[:count])
		txs = txs[count:]
		usual := encode(txBatch{Txs: batch})
		for _, p := range peers {
			if p == relay {
				p.Offer(txsCode, encode(txBatch{Relay: true, Txs: batch}))
			} else {
				p.Offer(txsCode, usual)
			}
		}
	}
}

func (n *Node) chooseRelay(peers []*peer) *peer {
	validators := n.Chain.Head().Membership.Validators
	// Validators are linked directly, so a missing link there is a validator that is down.
	if n.Voting() || n.presentValidators(validators) == len(validators) {
		return nil
	}
	if voting := slices.DeleteFunc(slices.Clone(peers), func(p *peer) bool { return !p.voting.Load() }); len(voting) > 0 {
		peers = voting
	}
	return peers[rand.N(len(peers))]
}
