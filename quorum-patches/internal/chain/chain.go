// Package chain builds, executes, commits and serves blocks. A committed block is
// final, so there is one chain and no reorganisation.
package chain

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/holiman/uint256"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/rules"
	"wattmesh/node/internal/signed"
	"wattmesh/node/internal/store"
)

// Reasons why a data directory cannot be used.
var (
	ErrNotInitialised = errors.New("holds no chain; run `wattmesh-node init --datadir DIR genesis.json` first")
	ErrOtherGenesis   = errors.New("already holds a chain with a different genesis; choose another --datadir")
)

// So many blocks stay decoded, for clients that fetch receipts one by one. Beside the latest, they may have so many transactions.
const recentBlocks, recentTxs = 4, 1024

// recentAccounts is how many stay decoded for the pool, which asks once for each transaction.
const recentAccounts = 512

var specKey = store.Meta.Key([]byte("spec"))

// Chain may be read by many goroutines. One at a time may build, execute and commit.
type Chain struct {
	Spec
	permissions     permissions
	db              *store.DB
	shanghai, osaka fork
	osakaBlock      uint64
	head            atomic.Pointer[Head]
	accounts        *lru.Cache[accountAt, *types.StateAccount]
	recent          *lru.Cache[uint64, *Record]
	votedHeight     atomic.Uint64 // of the votes that were last saved; 0 if none since opening
	simulations
}

// Head is the last block that is safely on disk. Nothing later is shown to readers.
type Head struct {
	Header     *types.Header
	Number     uint64
	Membership rules.Membership // for the next block
	Confirm    uint64           // clients may be waiting for the chain to reach this block
	Replaced   chan struct{}    // closed when there is a newer head
}

func databasePath(datadir string) string { return filepath.Join(datadir, "wattmesh", "chaindata") }

// Init writes the genesis to a data directory, unless it is there already.
// Then it takes only the schedule of rules from it.
func Init(datadir string, genesis *Genesis) (err error) {
	db, err := store.Open(databasePath(datadir))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	var stored Spec
	var permitted permissions
	if _, err := db.Read(permissionsKey, &permitted); err != nil {
		return err
	}
	if found, err := db.Read(specKey, &stored); err != nil {
		return err
	} else if found && (stored != genesis.Spec || !permitted.equal(genesis.permissions)) {
		return fmt.Errorf("%s %w", datadir, ErrOtherGenesis)
	} else if found {
		return reschedule(db, genesis.osakaBlock)
	}
	state, err := db.State(0, types.EmptyRootHash)
	if err != nil {
		return err
	}
	for address, account := range genesis.alloc {
		state.SetBalance(address, uint256.MustFromBig(account.Balance), tracing.BalanceIncreaseGenesisBalance)
		state.SetNonce(address, account.Nonce, tracing.NonceChangeGenesis)
		state.SetCode(address, account.Code, tracing.CodeChangeGenesis)
		for slot, value := range account.Storage {
			state.SetState(address, slot, value)
		}
	}
	batch := db.NewBatch()
	batch.PutState(0, state, params.Rules{}) // without EIP-158, which would drop empty accounts
	putRecord(batch, &Record{Block: genesis.block})
	batch.Put(store.Memberships.At(0), genesis.first)
	batch.Put(permissionsKey, genesis.permissions)
	putSchedule(batch, genesis.osakaBlock)
	batch.Put(specKey, genesis.Spec)
	return batch.Commit()
}

// CheckInitialised fails for a directory that Init has never been run on.
func CheckInitialised(datadir string) error {
	if _, err := os.Stat(databasePath(datadir)); errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("%s %w", datadir, ErrNotInitialised)
	}
	return nil
}

// Open opens an initialised data directory.
func Open(datadir string) (*Chain, error) {
	if err := CheckInitialised(datadir); err != nil {
		return nil, err
	}
	db, err := store.Open(databasePath(datadir))
	if err != nil {
		return nil, err
	}
	c := newChain(db)
	if err := c.load(); err != nil {
		return nil, errors.Join(fmt.Errorf("%s %w", datadir, err), db.Close())
	}
	return c, nil
}

func newChain(db *store.DB) *Chain {
	return &Chain{
		db: db, recent: lru.NewCache[uint64, *Record](recentBlocks), simulations: newSimulations(),
		accounts: lru.NewCache[accountAt, *types.StateAccount](recentAccounts),
	}
}

func (c *Chain) load() (err error) {
	if found, err := c.db.Read(specKey, &c.Spec); err != nil {
		return fmt.Errorf("is damaged: %w", err)
	} else if !found {
		return ErrNotInitialised
	}
	if _, err := c.db.Read(permissionsKey, &c.permissions); err != nil {
		return fmt.Errorf("is damaged: %w", err)
	}
	if c.osakaBlock, err = readSchedule(c.db); err != nil {
		return fmt.Errorf("is damaged: %w", err)
	}
	c.shanghai, c.osaka = newFork(shanghai(c.ChainID)), newFork(osaka(c.ChainID))
	head := &Head{Header: new(types.Header), Replaced: make(chan struct{})}
	if head.Number, _, err = c.db.Latest(store.Headers, ^uint64(0)-1, head.Header); err == nil {
		head.Membership, err = c.Membership(head.Number)
	}
	if err != nil {
		return fmt.Errorf("is damaged: %w", err)
	}
	c.head.Store(head)
	return nil
}

// Close must follow the last Commit. Later reads fail.
func (c *Chain) Close() error { return c.db.Close() }

// Failed is closed once the disk has failed. Err then says how.
func (c *Chain) Failed() <-chan struct{} { return c.db.Failed() }

// Err is the failure of the disk, if there was one.
func (c *Chain) Err() error { return c.db.Err() }

// Check reads the whole database, to find damage that nothing has run into yet.
func (c *Chain) Check() error { return c.db.Check() }

// Disk tells the bytes used and free where the chain is stored.
func (c *Chain) Disk() (used, free uint64, err error) { return c.db.Disk() }

// Head returns the latest block.
func (c *Chain) Head() *Head { return c.head.Load() }

// Sender returns the account that signed a transaction for this chain.
func (c *Chain) Sender(tx *signed.Tx) (common.Address, error) { return tx.Sender(c.ChainID) }

// Commit makes an executed child of the head the new head, once it is on disk.
// The caller has verified the certificate. After an error the chain must be closed.
func (c *Chain) Commit(executed *Executed, certificate *ibft.Certificate) error {
	old, block := c.Head(), executed.Block
	if block.Header.ParentHash != old.Header.Hash() {
		return fmt.Errorf("block %d is not a child of the head, block %d", block.Number(), old.Number)
	}
	head := &Head{Header: block.Header, Number: block.Number(), Replaced: make(chan struct{})}
	head.Membership = old.Membership.After(head.Number, c.Epoch, block.Coinbase(), executed.ballot)
	if head.Confirm = old.Confirm; c.Osaka(head.Number) && slices.ContainsFunc(block.Txs, Ordinary) {
		head.Confirm = head.Number + Confirmations
	}
	batch := c.db.NewBatch()
	// The block has run by now. Newer rules would only list its slots by key, and the store needs their hashes.
	batch.PutState(head.Number, executed.state, c.shanghai.rules)
	putRecord(batch, executed.Record)
	batch.Put(store.Certificates.At(head.Number), certificate)
	if executed.ballot != nil || len(head.Membership.Open) != len(old.Membership.Open) {
		batch.Put(store.Memberships.At(head.Number), head.Membership)
	}
	if err := batch.Commit(); err != nil {
		return fmt.Errorf("cannot write block %d: %w", head.Number, err)
	}
	c.blockWeight.Store(0)
	c.keepRecent(executed.Record)
	c.head.Store(head)
	close(old.Replaced)
	return nil
}
