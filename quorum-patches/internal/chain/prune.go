package chain

import (
	"cmp"
	"context"
	"encoding/binary"
	"sort"
	"time"

	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/internal/store"
)

// Pruning raises the floor, the oldest block that is kept whole and whose state can be read. Of older blocks
// there remain the genesis, all logs, and the certified headers that changed the validators or their ballots.

const (
	// KeptBlocks is the least that stays above the floor. As many headers stay under it, since the EVM can ask for their hashes.
	KeptBlocks = 256
	// pruneBytes is about what one step reads, and bounds its batch.
	pruneBytes = 1 << 20
)

// sweptKey holds the first block whose body has not been deleted.
var sweptKey = store.Meta.Key([]byte("swept"))

// Floor is the oldest block, after the genesis, that has not been pruned; 0 if none has.
func (c *Chain) Floor() uint64 { return c.db.Floor() }

// FirstSince returns the oldest kept block that is not older than a time, or else the head.
func (c *Chain) FirstSince(since time.Time) (number uint64, err error) {
	floor := c.Floor()
	found := sort.Search(int(c.Head().Number-floor), func(i int) bool {
		header, headerErr := c.Header(floor + uint64(i))
		err = cmp.Or(err, headerErr)
		return header == nil || int64(header.Time) >= since.Unix()
	})
	return floor + uint64(found), err
}

// Prune raises the floor to a block, as far as KeptBlocks allows. It may run beside a commit, but not
// beside itself. It stops early when the context ends, and the next call then deletes what is left.
func (c *Chain) Prune(ctx context.Context, floor uint64) error {
	head := c.Head().Number
	floor = min(floor, head-min(head, KeptBlocks))
	for max(c.Floor(), 1) < floor && ctx.Err() == nil {
		if err := c.raiseFloor(ctx, floor); err != nil {
			return err
		}
	}
	if c.Floor() == 0 {
		return nil
	}
	for more := true; more && ctx.Err() == nil; {
		var err error
		if more, err = c.sweepBlocks(); err != nil {
			return err
		}
	}
	return c.db.SweepState(ctx)
}

// raiseFloor goes one step towards a block, and saves what is kept for good on the way.
func (c *Chain) raiseFloor(ctx context.Context, target uint64) error {
	first := max(c.Floor(), 1)
	floor, size := min(target, first+searchStride), 0
	var entries []store.Entry
	for number, err := range c.BlocksWithLogs(ctx, first, floor-1, everything{}) {
		var entry store.Entry
		if err == nil {
			entry, err = c.logsEntry(number)
		}
		if err != nil {
			return err
		}
		entries = append(entries, entry)
		if size += len(entry.Value); size > pruneBytes {
			floor = number + 1
			break
		}
	}
	changes, err := c.membershipChanges(first, floor, searchStride)
	if err != nil {
		return err
	}
	batch := c.db.NewBatch()
	for _, number := range changes {
		proof, err := c.proof(number)
		if err != nil {
			return err
		}
		batch.Put(store.Proofs.At(number), proof)
	}
	batch.PutEntries(entries)
	return batch.CommitWithFloor(floor)
}

// membershipChanges lists up to limit blocks in a range that changed the validators or their open ballots.
func (c *Chain) membershipChanges(first, before uint64, limit int) (numbers []uint64, err error) {
	if first >= before {
		return nil, nil
	}
	err = c.db.Scan(store.Memberships.At(first), store.Memberships.At(before), func(key, _ []byte) bool {
		numbers = append(numbers, binary.BigEndian.Uint64(key[1:]))
		return len(numbers) < limit
	})
	return numbers, err
}

// sweepBlocks deletes some of the blocks under the floor. The hashes that logs name stay known, so that a query by them hears why it fails.
func (c *Chain) sweepBlocks() (more bool, err error) {
	first := uint64(1)
	if _, err := c.db.Read(sweptKey, &first); err != nil || first >= c.Floor() {
		return false, err
	}
	batch, next := c.db.NewBatch(), first
	for size := uint64(0); next < c.Floor() && size < pruneBytes; next++ {
		var header types.Header
		var body storedBody
		_, headerErr := c.db.Read(store.Headers.At(next), &header)
		if _, err := c.db.Read(store.Bodies.At(next), &body); err != nil || headerErr != nil {
			return false, cmp.Or(err, headerErr)
		}
		if size += uint64(header.Size()); header.Bloom == (types.Bloom{}) {
			batch.Delete(store.BlockNumbers.Key(header.Hash().Bytes()))
		}
		for i, tx := range body.Transactions {
			if size += tx.Size(); len(body.Receipts[i].Logs) == 0 {
				batch.Delete(store.TxPlaces.Key(tx.Hash().Bytes()))
			}
		}
	}
	lagged := func(number uint64) uint64 { return max(number, KeptBlocks+1) - KeptBlocks }
	batch.DeleteBlocks(store.Bodies, first, next)
	batch.DeleteBlocks(store.Certificates, first, next)
	batch.DeleteBlocks(store.Headers, lagged(first), lagged(next))
	batch.Put(sweptKey, next)
	return true, batch.Commit()
}
