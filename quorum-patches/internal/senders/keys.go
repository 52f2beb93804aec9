// Package senders checks the signatures of busy accounts in a fraction of the time that recovering them takes.
//
// A community has few accounts, so the node keeps multiples of their public keys at hand, and a peer hints at
// who sent each transaction. A hint is never trusted: the whole signature is verified against that key.
// The package refuses nothing. Whatever it does not prove is left to go-ethereum's recovery.
package senders

import (
	"math/bits"
	"slices"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"

	"wattmesh/node/internal/signed"
)

const (
	// MinBatch is how many signatures must come together for verifying to beat recovering.
	MinBatch  = 4
	maxBatch  = 32
	maxKeys   = 256
	hintBytes = 2
	// learnAfter is how often a sender is recovered before it gets a table, which costs as much as four recoveries.
	learnAfter = 4
	// staleAfter is how many transactions a key must have missed to give up its place.
	staleAfter = 8 * maxKeys
)

// hint is the start of a sender's address.
type hint [hintBytes]byte

type key struct {
	table
	address common.Address
	seen    uint64 // the count of transactions at its latest
}

// Keys is safe for concurrent use.
type Keys struct {
	chainID uint64

	mu        sync.Mutex
	known     lru.BasicLRU[hint, *key]
	recovered lru.BasicLRU[common.Address, int]
	count     uint64
}

// New returns a set without keys.
func New(chainID uint64) *Keys {
	return &Keys{chainID: chainID, known: lru.NewBasicLRU[hint, *key](maxKeys), recovered: lru.NewBasicLRU[common.Address, int](4 * maxKeys)}
}

// Hints joins one for each transaction. It returns none if they would not help.
func (k *Keys) Hints(txs signed.Txs) (hints []byte) {
	if len(txs) < MinBatch {
		return nil
	}
	for _, tx := range txs {
		from, _ := tx.Sender(k.chainID)
		hints = append(hints, from[:hintBytes]...)
	}
	return hints
}

// Verify spares each transaction that the hinted key has signed the recovery of its sender, and counts those.
func (k *Keys) Verify(txs signed.Txs, hints []byte) (count int) {
	for batch := range slices.Chunk(k.claims(txs, hints), maxBatch) {
		for _, proved := range verify(batch) {
			proved.tx.Attribute(proved.key.address)
			count++
		}
	}
	return count
}

func (k *Keys) claims(txs signed.Txs, hints []byte) []claim {
	txs = txs[:min(len(txs), len(hints)/hintBytes)]
	found := make([]claim, 0, len(txs))
	for i, tx := range txs {
		k.mu.Lock()
		key, known := k.known.Peek(hint(hints[i*hintBytes:]))
		k.mu.Unlock()
		if !known {
			continue
		}
		if sig, ok := tx.Signature(k.chainID); ok {
			found = append(found, claim{tx, sig, key})
		}
	}
	return found
}

// Note takes a transaction that came in a batch and was admitted, and learns its key if its sender is busy.
func (k *Keys) Note(tx *signed.Tx) {
	from, err := tx.Sender(k.chainID)
	// With 32-bit words, this arithmetic loses to that of the C library.
	if err != nil || bits.UintSize < 64 || !k.due(from) {
		return
	}
	sig, ok := tx.Signature(k.chainID)
	if !ok {
		return
	}
	if public, err := sig.Recover(); err == nil {
		learnt := &key{table: newTable(pointOf(public), keyHeight), address: from}
		k.mu.Lock()
		defer k.mu.Unlock()
		learnt.seen = k.count
		k.known.Add(hint(from[:]), learnt)
	}
}

// Forget gives the tables' memory back.
func (k *Keys) Forget() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.known.Purge()
	k.recovered.Purge()
}

// due counts a transaction, and reports whether its sender has earned a place that is free.
func (k *Keys) due(from common.Address) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.count++
	holder, taken := k.known.Peek(hint(from[:]))
	if taken && holder.address == from {
		holder.seen = k.count
		k.known.Get(hint(from[:]))
		return false
	}
	if !taken && k.known.Len() == maxKeys {
		_, holder, taken = k.known.GetOldest()
	}
	times, _ := k.recovered.Get(from)
	if times+1 < learnAfter || taken && k.count-holder.seen < staleAfter {
		k.recovered.Add(from, times+1)
		return false
	}
	k.recovered.Remove(from)
	return true
}
