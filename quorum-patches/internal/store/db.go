// Package store keeps blocks, state and votes in one Pebble database. A block and the
// state it leads to are one atomic write, so there is nothing to repair after a crash.
package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/log"
	"github.com/ethereum/go-ethereum/rlp"
)

// Version is the format of the database.
const Version uint64 = 1

// Table is the first byte of a key. Numbers in keys are 8 bytes, big-endian.
type Table byte

const (
	Meta         Table = 'M' // name -> value
	Headers      Table = 'h' // number -> header
	Bodies       Table = 'b' // number -> transactions, senders and receipts
	Certificates Table = 'q' // number -> commit certificate
	Memberships  Table = 'm' // number -> membership after that block, where it changed
	BlockNumbers Table = 'n' // block hash -> number
	TxPlaces     Table = 'x' // transaction hash -> number and index

	accounts  Table = 'a' // address hash -> account at the head
	slots     Table = 's' // address hash, slot hash -> value at the head
	undo      Table = 'u' // key in accounts or slots, number -> value before that block
	codes     Table = 'c' // code hash -> code
	trieNodes Table = 't' // owner, path -> trie node at the head
)

// Key joins the table and the parts.
func (t Table) Key(parts ...[]byte) []byte {
	return slices.Concat(append([][]byte{{byte(t)}}, parts...)...)
}

// At is the key of a block number in the table.
func (t Table) At(number uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte{byte(t)}, number)
}

const (
	cacheBytes     = 24 << 20 // Pebble takes its memtables out of this
	memtableBytes  = 8 << 20
	codeCacheBytes = 4 << 20
)

var versionKey = Meta.Key([]byte("version"))

// DB is safe for many readers and one writer.
type DB struct {
	pebble *pebble.DB
	code   *lru.SizeConstrainedCache[common.Hash, []byte]
	head   headCache // of accounts, slots and trieNodes
	// newest is the highest block whose state may be visible in the head tables.
	newest atomic.Uint64

	// Pebble panics when used after Close, and RPC handlers can outlive the node.
	closing sync.RWMutex
	closed  bool
}

// Open opens or creates the database in a directory, and locks it.
func Open(directory string) (*DB, error) {
	options := &pebble.Options{
		CacheSize:             cacheBytes,
		MemTableSize:          memtableBytes,
		L0CompactionThreshold: 8,
		L0StopWritesThreshold: 48,
		MaxOpenFiles:          256,
		FormatMajorVersion:    pebble.FormatVirtualSSTables,
		Logger:                pebbleLog{},
	}
	for i := range options.Levels {
		options.Levels[i].FilterPolicy = bloom.FilterPolicy(10)
	}
	inner, err := pebble.Open(directory, options)
	if err != nil {
		return nil, fmt.Errorf("cannot open %s (is another node using it?): %w", directory, err)
	}
	db := &DB{pebble: inner, code: lru.NewSizeConstrainedCache[common.Hash, []byte](codeCacheBytes)}
	if err := db.load(); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", directory, err), inner.Close())
	}
	return db, nil
}

func (db *DB) load() error {
	var version uint64
	found, err := db.Read(versionKey, &version)
	if err != nil {
		return err
	}
	if !found {
		return db.Write(versionKey, Version)
	}
	if version != Version {
		return fmt.Errorf("the data has format %d and this program reads format %d; run the release that wrote it", version, Version)
	}
	head, _, err := db.Latest(Headers, ^uint64(0)-1, new(rlp.RawValue))
	db.newest.Store(head)
	return err
}

// Close waits for running reads; later ones fail. The writer must have stopped.
func (db *DB) Close() error {
	db.closing.Lock()
	defer db.closing.Unlock()
	db.closed = true
	return db.pebble.Close()
}

// get returns nil for a missing key.
func (db *DB) get(key []byte) ([]byte, error) {
	db.closing.RLock()
	defer db.closing.RUnlock()
	if db.closed {
		return nil, pebble.ErrClosed
	}
	value, closer, err := db.pebble.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	value = slices.Clone(value)
	return value, closer.Close()
}

func (db *DB) getState(key []byte) ([]byte, error) { return db.head.get(key, db.get) }

// Read decodes the RLP value of a key, if there is one.
func (db *DB) Read(key []byte, into any) (found bool, err error) {
	value, err := db.get(key)
	if value == nil || err != nil {
		return false, err
	}
	return true, rlp.DecodeBytes(value, into)
}

// Latest decodes the table's last entry at or before a block number, and returns that entry's number.
func (db *DB) Latest(table Table, number uint64, into any) (at uint64, found bool, err error) {
	key, value, err := db.seek(table.At(0), table.At(number+1), (*pebble.Iterator).Last)
	if key == nil || err != nil {
		return 0, false, err
	}
	return binary.BigEndian.Uint64(key[1:]), true, rlp.DecodeBytes(value, into)
}

// seek returns the first or last entry in a range of keys; a nil key if the range is empty.
func (db *DB) seek(from, before []byte, end func(*pebble.Iterator) bool) (key, value []byte, err error) {
	db.closing.RLock()
	defer db.closing.RUnlock()
	if db.closed {
		return nil, nil, pebble.ErrClosed
	}
	it, err := db.pebble.NewIter(&pebble.IterOptions{LowerBound: from, UpperBound: before})
	if err != nil {
		return nil, nil, err
	}
	if end(it) {
		key, value = slices.Clone(it.Key()), slices.Clone(it.Value())
	}
	return key, value, it.Close()
}

// Write stores one value as RLP and syncs it.
func (db *DB) Write(key []byte, value any) error {
	batch := db.NewBatch()
	batch.Put(key, value)
	return batch.Commit()
}

// Batch is a set of writes that reach the disk together. Commit reports its first error.
type Batch struct {
	db    *DB
	inner *pebble.Batch
	state []change
	err   error
}

// NewBatch starts an empty batch.
func (db *DB) NewBatch() *Batch { return &Batch{db: db, inner: db.pebble.NewBatch()} }

// Put stores a value as RLP.
func (b *Batch) Put(key []byte, value any) {
	encoded, err := rlp.EncodeToBytes(value)
	b.fail(err)
	b.set(key, encoded)
}

func (b *Batch) set(key, value []byte) { b.fail(b.inner.Set(key, value, nil)) }

// setState changes a table that the cache covers. An empty value deletes.
func (b *Batch) setState(key, value []byte) {
	if len(value) == 0 {
		value = nil
		b.fail(b.inner.Delete(key, nil))
	} else {
		b.set(key, value)
	}
	b.state = append(b.state, change{key, value})
}

func (b *Batch) fail(err error) {
	if b.err == nil {
		b.err = err
	}
}

// Commit writes the batch and returns once it is synced.
func (b *Batch) Commit() error {
	if b.err == nil {
		b.err = b.inner.Commit(pebble.Sync)
	}
	if b.err == nil && len(b.state) > 0 {
		b.db.head.apply(b.state)
	}
	return errors.Join(b.err, b.inner.Close())
}

type pebbleLog struct{}

func (pebbleLog) Infof(format string, args ...any)  { log.Debug(fmt.Sprintf(format, args...)) }
func (pebbleLog) Errorf(format string, args ...any) { log.Error(fmt.Sprintf(format, args...)) }
func (pebbleLog) Fatalf(format string, args ...any) {
	log.Crit("The database failed; check the disk", "err", fmt.Sprintf(format, args...))
}
