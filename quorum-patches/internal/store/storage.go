package store

import (
	"errors"

	"github.com/cockroachdb/pebble/v2"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
)

// ErrTooManySlots means that a contract's storage is too large to list.
var ErrTooManySlots = errors.New("too many storage slots")

// AllStorage lists a contract's non-zero slots by their keccak-256. It looks at no more than limit slots.
func (r Reader) AllStorage(address common.Address, limit int) (map[common.Hash]common.Hash, error) {
	prefix := slots.Key(crypto.Keccak256(address[:]))
	found := map[common.Hash]common.Hash{}
	err := r.db.collectSlots(prefix, found, limit)
	// A slot that a later block cleared is left only in the undo table.
	if err == nil && r.db.newest.Load() > r.number {
		err = r.db.collectSlots(undo.Key(prefix), found, limit)
	}
	if err != nil {
		return nil, err
	}
	for slot := range found {
		value, err := r.value(append(prefix[:len(prefix):len(prefix)], slot[:]...))
		if err != nil {
			return nil, err
		}
		if len(value) == 0 {
			delete(found, slot)
		} else if found[slot], err = decodeSlot(value); err != nil {
			return nil, err
		}
	}
	return found, r.db.Pruned(r.number)
}

// collectSlots adds each distinct hash that follows the prefix in a key.
func (db *DB) collectSlots(prefix []byte, into map[common.Hash]common.Hash, limit int) error {
	db.closing.RLock()
	defer db.closing.RUnlock()
	if db.closed {
		return pebble.ErrClosed
	}
	// No block number begins with 0xff.
	past := func(slot common.Hash) []byte {
		return append(append(prefix[:len(prefix):len(prefix)], slot[:]...), 0xff)
	}
	it, err := db.pebble.NewIter(&pebble.IterOptions{LowerBound: prefix, UpperBound: past(common.MaxHash)})
	if err != nil {
		return err
	}
	for more := it.First(); more; {
		slot := common.Hash(it.Key()[len(prefix):])
		if into[slot] = (common.Hash{}); len(into) > limit {
			return errors.Join(ErrTooManySlots, it.Close())
		}
		more = it.SeekGE(past(slot))
	}
	return it.Close()
}
