package store

import (
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/trie"
	"github.com/ethereum/go-ethereum/triedb"
	"github.com/ethereum/go-ethereum/triedb/database"
)

// State returns the state after a block, for the EVM to run on. Tries are kept
// for the head only, so only the head's state can be hashed or committed.
func (db *DB) State(number uint64, root common.Hash) (*state.StateDB, error) {
	if err := db.Pruned(number); err != nil {
		return nil, err
	}
	return state.New(root, backend{db.Reader(number)})
}

// PutState adds the changes that a block made to the head's state, and what undoes them.
func (b *Batch) PutState(number uint64, changed *state.StateDB, rules params.Rules) {
	_, update, err := changed.CommitWithUpdate(rules, number)
	if err == nil && update.StorageKeyType != state.StorageKeyHashed {
		err = errors.New("storage changes are not keyed by hash")
	}
	if err != nil {
		b.fail(fmt.Errorf("state of block %d: %w", number, err))
		return
	}
	b.db.newest.Store(number)
	newAccounts, oldAccounts, newSlots, oldSlots := update.EncodeMPTState()
	for owner, account := range newAccounts {
		b.setState(accounts.Key(owner[:]), account)
	}
	for address, account := range oldAccounts {
		b.set(undoKey(accounts.Key(crypto.Keccak256(address[:])), number), account)
	}
	for owner, values := range newSlots {
		for slot, value := range values {
			b.setState(slots.Key(owner[:], slot[:]), value)
		}
	}
	for address, values := range oldSlots {
		owner := crypto.Keccak256(address[:])
		for slot, value := range values {
			b.set(undoKey(slots.Key(owner, slot[:]), number), value)
		}
	}
	for _, code := range update.Codes {
		b.set(codes.Key(code.Hash[:]), code.Blob)
	}
	for owner, set := range update.Nodes.Sets {
		for path, node := range set.Nodes {
			b.setState(trieNodes.Key(owner[:], []byte(path)), node.Blob)
		}
	}
}

// backend is go-ethereum's state.Database on our tables.
type backend struct{ reader Reader }

func (b backend) Type() state.DatabaseType                     { return state.TypeMPT }
func (b backend) Reader(common.Hash) (state.Reader, error)     { return b.reader, nil }
func (b backend) Iteratee(common.Hash) (state.Iteratee, error) { return b, nil }

// TrieDB is not used by the state package.
func (b backend) TrieDB() *triedb.Database { return nil }

// Commit leaves the writing to PutState, which shares a batch with the block.
func (b backend) Commit(*state.StateUpdate) error { return nil }

func (b backend) OpenTrie(root common.Hash) (state.Trie, error) {
	return b.open(trie.StateTrieID(root))
}

func (b backend) OpenStorageTrie(stateRoot common.Hash, address common.Address, root common.Hash, _ state.Trie) (state.Trie, error) {
	return b.open(trie.StorageTrieID(stateRoot, crypto.Keccak256Hash(address[:]), root))
}

func (b backend) open(id *trie.ID) (state.Trie, error) {
	opened, err := trie.NewStateTrie(id, b)
	if err != nil {
		return nil, err
	}
	return opened, nil
}

func (b backend) NodeReader(common.Hash) (database.NodeReader, error) { return b, nil }

func (b backend) Node(owner common.Hash, path []byte, _ common.Hash) ([]byte, error) {
	return b.reader.db.getState(trieNodes.Key(owner[:], path))
}

func (b backend) NewAccountIterator(common.Hash) (state.AccountIterator, error) {
	return nil, errors.ErrUnsupported
}

func (b backend) NewStorageIterator(owner, start common.Hash) (state.StorageIterator, error) {
	inner, err := b.reader.db.pebble.NewIter(&pebble.IterOptions{
		LowerBound: slots.Key(owner[:], start[:]),
		UpperBound: slots.Key(owner[:], common.MaxHash[:], []byte{0}),
	})
	if err != nil {
		return nil, err
	}
	return &slotIterator{inner: inner}, nil
}
