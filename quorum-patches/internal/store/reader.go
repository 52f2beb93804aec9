package store

import (
	"cmp"
	"encoding/binary"
	"errors"

	"github.com/cockroachdb/pebble/v2"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/log"
	"github.com/ethereum/go-ethereum/rlp"
)

// Reader reads the state after one block, however far the chain has moved on.
// It implements go-ethereum's state.Reader.
type Reader struct {
	db     *DB
	number uint64
}

// Reader returns the state after a committed block.
func (db *DB) Reader(number uint64) Reader { return Reader{db, number} }

// value reads the head's value first and looks for a later change second. A
// block that lands in between is found by the second step, so no lock is needed.
func (r Reader) value(key []byte) ([]byte, error) {
	value, err := r.db.getState(key)
	if err != nil || r.db.newest.Load() <= r.number {
		return value, err
	}
	change, before, err := r.db.seek(undoKey(key, r.number+1), undoKey(key, ^uint64(0)), (*pebble.Iterator).First)
	if change != nil {
		value = before
	}
	return value, cmp.Or(err, r.db.Pruned(r.number))
}

func undoKey(key []byte, number uint64) []byte {
	return binary.BigEndian.AppendUint64(undo.Key(key), number)
}

// Account returns nil for an account that does not exist.
func (r Reader) Account(address common.Address) (*types.StateAccount, error) {
	value, err := r.value(accounts.Key(crypto.Keccak256(address[:])))
	if len(value) == 0 || err != nil {
		return nil, err
	}
	return types.FullAccount(value)
}

// Storage returns the value of a contract's slot.
func (r Reader) Storage(address common.Address, slot common.Hash) (common.Hash, error) {
	value, err := r.value(slots.Key(crypto.Keccak256(address[:]), crypto.Keccak256(slot[:])))
	if len(value) == 0 || err != nil {
		return common.Hash{}, err
	}
	return decodeSlot(value)
}

func decodeSlot(value []byte) (common.Hash, error) {
	content, _, err := rlp.SplitString(value)
	return common.BytesToHash(content), err
}

// Code returns nil for unknown code, which the caller reports as an error.
func (r Reader) Code(_ common.Address, hash common.Hash) []byte {
	if code, cached := r.db.code.Get(hash); cached {
		return code
	}
	code, err := r.db.get(codes.Key(hash[:]))
	if err != nil {
		log.Error("Cannot read contract code", "hash", hash, "err", err)
	} else if code != nil {
		r.db.code.Add(hash, code)
	}
	return code
}

// CodeSize returns the length of Code.
func (r Reader) CodeSize(address common.Address, hash common.Hash) int {
	return len(r.Code(address, hash))
}

// Has reports whether the code is known.
func (r Reader) Has(address common.Address, hash common.Hash) bool {
	return r.CodeSize(address, hash) > 0
}

// slotIterator walks one contract's storage at the head, which SELFDESTRUCT needs.
type slotIterator struct {
	inner   *pebble.Iterator
	started bool
	err     error
}

func (it *slotIterator) Next() bool {
	if !it.started {
		it.started = true
		return it.inner.First()
	}
	return it.inner.Next()
}

func (it *slotIterator) Slot() (value common.Hash) {
	value, it.err = decodeSlot(it.inner.Value())
	return value
}

func (it *slotIterator) Hash() common.Hash         { return common.BytesToHash(it.inner.Key()) }
func (it *slotIterator) Key() (common.Hash, error) { return common.Hash{}, errors.ErrUnsupported }
func (it *slotIterator) Error() error              { return errors.Join(it.err, it.inner.Error()) }
func (it *slotIterator) Release()                  { it.err = it.inner.Close() }
