package store

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/trie"
)

// Entry is a key with its value, as stored.
type Entry struct{ Key, Value []byte }

// StateTables are those that WalkState lists.
var StateTables = []Table{accounts, slots}

// WalkState lists one of StateTables as it was after the reader's block, from a key on, until visit returns
// false. A contract's account comes with its code. Visit may keep the entries, and must not use the database.
func (r Reader) WalkState(from []byte, visit func(entry Entry, with ...Entry) bool) (err error) {
	db, table := r.db, Table(from[0])
	db.closing.RLock()
	defer db.closing.RUnlock()
	if db.closed {
		return pebble.ErrClosed
	}
	view := db.pebble.NewSnapshot()
	defer view.Close()
	if err := db.Pruned(r.number); err != nil {
		return err
	}
	now, err := view.NewIter(&pebble.IterOptions{LowerBound: from, UpperBound: (table + 1).Key()})
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, now.Close()) }()
	past, err := view.NewIter(&pebble.IterOptions{LowerBound: undo.Key(from), UpperBound: undo.Key((table + 1).Key())})
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, past.Close()) }()
	changed := func() []byte { return past.Key()[1 : len(past.Key())-8] }
	now.First()
	past.First()
	for now.Valid() || past.Valid() {
		var entry Entry
		if !now.Valid() || past.Valid() && bytes.Compare(changed(), now.Key()) < 0 {
			entry.Key = slices.Clone(changed())
		} else {
			entry = Entry{slices.Clone(now.Key()), slices.Clone(now.Value())}
			now.Next()
		}
		if past.Valid() && bytes.Equal(changed(), entry.Key) {
			if past.SeekGE(undoKey(entry.Key, r.number+1)) && bytes.Equal(changed(), entry.Key) {
				entry.Value = slices.Clone(past.Value())
				past.SeekGE(undoKey(entry.Key, ^uint64(0)))
			}
		}
		if len(entry.Value) == 0 {
			continue
		}
		var code []Entry
		if table == accounts {
			if code, err = codeOf(view, entry.Value); err != nil {
				return err
			}
		}
		if !visit(entry, code...) {
			break
		}
	}
	return nil
}

func codeOf(view *pebble.Snapshot, encoded []byte) ([]Entry, error) {
	account, err := types.FullAccount(encoded)
	if err != nil || common.Hash(account.CodeHash) == types.EmptyCodeHash {
		return nil, err
	}
	key := codes.Key(account.CodeHash)
	code, closer, err := view.Get(key)
	if err != nil {
		return nil, err
	}
	return []Entry{{key, slices.Clone(code)}}, closer.Close()
}

// ErrSnapshot means that a snapshot is not what it claims.
var ErrSnapshot = errors.New("false snapshot")

// Restore writes a snapshot's entries. They may be of the state, or of the given tables of blocks.
func (db *DB) Restore(entries []Entry, tables ...Table) error {
	batch := db.NewBatch()
	for _, entry := range entries {
		size := 0
		if len(entry.Key) > 0 {
			size = map[Table]int{accounts: 33, slots: 65, codes: 33}[Table(entry.Key[0])]
			if slices.Contains(tables, Table(entry.Key[0])) {
				size = 9
			}
		}
		if size == 0 || len(entry.Key) != size {
			batch.fail(fmt.Errorf("%w: it holds the key %.40x", ErrSnapshot, entry.Key))
		}
		batch.set(entry.Key, entry.Value)
	}
	return batch.Commit()
}

// RebuildTries makes the tries of a restored state, and checks every account, slot and code against its root.
// Nothing else may use the database meanwhile.
func (db *DB) RebuildTries(root common.Hash) error {
	const batchBytes = 1 << 20
	batch := db.NewBatch()
	var failure error
	fail := func(err error) bool {
		failure = cmp.Or(failure, err)
		return failure == nil
	}
	newTrie := func(owner common.Hash) *trie.StackTrie {
		return trie.NewStackTrie(func(path []byte, _ common.Hash, blob []byte) {
			if batch.set(trieNodes.Key(owner[:], path), blob); batch.inner.Len() > batchBytes {
				fail(batch.Commit())
				batch = db.NewBatch()
			}
		})
	}
	all := newTrie(common.Hash{})
	fail(db.Scan(accounts.Key(), (accounts + 1).Key(), func(key, value []byte) bool {
		owner := common.Hash(key[1:])
		account, err := types.FullAccount(value)
		if !fail(err) {
			return false
		}
		storage := newTrie(owner)
		fail(db.Scan(slots.Key(owner[:]), slots.Key(owner[:], common.MaxHash[:], []byte{0}), func(key, value []byte) bool {
			return fail(storage.Update(key[33:], value))
		}))
		code, err := db.get(codes.Key(account.CodeHash))
		if fail(err) && (storage.Hash() != account.Root || !bytes.Equal(crypto.Keccak256(code), account.CodeHash)) {
			fail(fmt.Errorf("%w: the storage or code of account %s is not what its hash says", ErrSnapshot, owner))
		}
		full, err := types.FullAccountRLP(value)
		return fail(err) && fail(all.Update(owner[:], full))
	}))
	if got := all.Hash(); got != root {
		fail(fmt.Errorf("%w: its state has the root %s, and the certified block %s", ErrSnapshot, got, root))
	}
	return cmp.Or(failure, batch.Commit())
}
