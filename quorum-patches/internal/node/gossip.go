package node

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/log"
	"github.com/ethereum/go-ethereum/rlp"
)

const (
	batchTxs    = 1024
	batchBytes  = 128 << 10
	gossipPause = 2 * time.Millisecond // lets a burst share messages; a lone transaction leaves at once

	reofferInterval = 400 * time.Millisecond
	overdueAfter    = 5 * time.Second
)

// Submit takes a client's transaction and spreads it.
func (n *Node) Submit(tx *types.Transaction) error {
	if err := n.Pool.Add(tx, true); err != nil {
		return err
	}
	select {
	case n.gossip <- tx:
	default: // reofferLoop will send it
	}
	return nil
}

func (n *Node) receiveTxs(payload []byte) error {
	var batch txBatch
	if err := rlp.DecodeBytes(payload, &batch); err != nil {
		return err
	}
	for _, tx := range batch.Txs {
		// Gossip often trails the block, and a lookup is far cheaper than a signature recovery.
		_, mined, err := n.Chain.Place(tx.Hash())
		if mined || err != nil {
			continue
		}
		if batch.Relay {
			err = n.Submit(tx)
		} else {
			err = n.Pool.Add(tx, false)
		}
		if err != nil {
			log.Trace("Refused a peer's transaction", "hash", tx.Hash(), "err", err)
		}
	}
	return nil
}

func (n *Node) gossipLoop(ctx context.Context) {
	for {
		var txs types.Transactions
		select {
		case tx := <-n.gossip:
			txs = append(txs, tx)
		case <-ctx.Done():
			return
		}
		for size := txs[0].Size(); len(n.gossip) > 0 && len(txs) < batchTxs && size < batchBytes; {
			tx := <-n.gossip
			txs, size = append(txs, tx), size+tx.Size()
		}
		n.offer(txs, n.allPeers())
		if len(n.gossip) == 0 {
			time.Sleep(gossipPause)
		}
	}
}

// offer sends transactions to peers. Receivers do not pass them on, unless this
// node lacks a link to some validator: then one peer, drawn anew each time, is asked to.
func (n *Node) offer(txs types.Transactions, peers []*peer) {
	if len(txs) == 0 || len(peers) == 0 {
		return
	}
	relay := n.chooseRelay(peers)
	payload := encode(txBatch{Txs: txList(txs)})
	for _, p := range peers {
		if p == relay {
			p.Offer(txsCode, encode(txBatch{Relay: true, Txs: txList(txs)}))
		} else {
			p.Offer(txsCode, payload)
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

// reofferLoop sends transactions again until they are in a block, since a peer may have
// missed, refused or lost them: the oldest when the chain stalls, and overdue local ones.
func (n *Node) reofferLoop(ctx context.Context) {
	var lastHead uint64
	var waited bool
	var lastSweep time.Time
	every(ctx, reofferInterval, func() {
		var txs types.Transactions
		head, now := n.Chain.Head().Number, time.Now()
		if now.Sub(lastSweep) > overdueAfter/2 {
			lastSweep = now
			n.Pool.Expire(now)
			n.Pool.EvictUnpermitted()
			txs = n.Pool.Overdue(now.Add(-overdueAfter), batchBytes)
			txs = txs[:min(len(txs), batchTxs)]
		}
		if waited && head == lastHead {
			txs = n.Pool.Runnable(batchTxs, batchBytes)
		}
		runnable, _ := n.Pool.Size()
		lastHead, waited = head, runnable > 0
		n.offer(txs, slices.DeleteFunc(n.allPeers(), func(p *peer) bool { return p.Congested() }))
	})
}
