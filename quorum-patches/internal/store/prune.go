package store

import (
	"context"
	"encoding/binary"
	"fmt"
)

// deletesPerBatch keeps pruning from holding up a block for long.
const deletesPerBatch = 8192

// PrunedError is the answer to a question about a block that the node no longer keeps.
type PrunedError struct{ Number, Floor uint64 }

func (e PrunedError) Error() string {
	return fmt.Sprintf("block %d is pruned: this node keeps blocks and state from block %d on, and only the logs of earlier ones; "+
		"ask an archive node, which is one that has always run without --retain", e.Number, e.Floor)
}

// ErrorCode is the one that Ethereum's JSON-RPC gives to pruned history.
func (PrunedError) ErrorCode() int { return 4444 }

// Pruned returns an error for a block under the floor. The floor rises before anything
// is deleted, so a read is sound if this finds nothing afterwards.
func (db *DB) Pruned(number uint64) error {
	if floor := db.Floor(); number < floor {
		return PrunedError{number, floor}
	}
	return nil
}

// CommitWithFloor commits the batch, and with it gives up all that is older than a block.
func (b *Batch) CommitWithFloor(floor uint64) error {
	b.Put(floorKey, floor)
	b.RaiseVersion()
	err := b.Commit()
	if err == nil {
		b.db.floor.Store(floor)
	}
	return err
}

// Delete removes a key.
func (b *Batch) Delete(key []byte) { b.fail(b.inner.Delete(key, nil)) }

// DeleteBlocks removes a table's entries from one block number up to, but without, another.
func (b *Batch) DeleteBlocks(table Table, from, before uint64) {
	if from < before {
		b.fail(b.inner.DeleteRange(table.At(from), table.At(before), nil))
	}
}

// SweepState deletes the values that only a state under the floor had.
func (db *DB) SweepState(ctx context.Context) error {
	for from, floor := undo.Key(), db.Floor(); from != nil && ctx.Err() == nil; {
		batch, start, count := db.NewBatch(), from, 0
		from = nil
		batch.fail(db.Scan(start, (undo + 1).Key(), func(key, _ []byte) bool {
			if count == deletesPerBatch {
				from = append(from, key...)
			} else if binary.BigEndian.Uint64(key[len(key)-8:]) <= floor {
				batch.Delete(key)
				count++
			}
			return from == nil && ctx.Err() == nil
		}))
		if err := batch.Commit(); err != nil {
			return err
		}
	}
	return nil
}
