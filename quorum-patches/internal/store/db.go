// Package store keeps blocks, state and votes in one Pebble database. A block and the
// state it leads to are one atomic write, so there is nothing to repair after a crash.
package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/rlp"
)

// Formats of the database. It gets the second when it is first pruned or is given a change
// of rules, since a program that knows only the first would give wrong answers.
const (
	Version      uint64 = 1
	LaterVersion uint64 = 2
)

// Table is the first byte of a key. Numbers in keys are 8 bytes, big-endian.
type Table byte

const (
	Meta         Table = 'M' // name -> value
	Headers      Table = 'h' // number -> header
	Bodies       Table = 'b' // number -> transactions, senders and receipts
	Certificates Table = 'q' // number -> commit certificate
	Memberships  Table = 'm' // number -> membership after that block, where it changed
	BlockNumbers Table = 'n' // block hash -> number
	KeptLogs     Table = 'l' // number -> logs of a pruned block
	Proofs       Table = 'p' // number -> header and certificate of a pruned block in Memberships
	TxPlaces     Table = 'x' // transaction hash -> number and index

	accounts  Table = 'a' // address hash -> account at the head
	slots     Table = 's' // address hash, slot hash -> value at the head
	undo      Table = 'u' // key in accounts or slots, number -> value before that block
	codes     Table = 'c' // code hash -> code
	trieNodes Table = 't' // owner, path -> trie node at the head
)

// Key joins the table and the parts.
func (t Table) Key(parts ...[]byte) []byte {
	size := 1
	for _, part := range parts {
		size += len(part)
	}
	key := append(make([]byte, 0, size), byte(t))
	for _, part := range parts {
		key = append(key, part...)
	}
	return key
}

// At is the key of a block number in the table.
func (t Table) At(number uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte{byte(t)}, number)
}

const (
	cacheBytes     = 12 << 20 // Pebble takes its memtables out of this
	memtableBytes  = 4 << 20
	codeCacheBytes = 4 << 20
	// Every compaction of the newest tables rewrites the level under them, so that level is small.
	baseLevelBytes = 8 << 20
	tableBytes     = 2 << 20
)

var versionKey = Meta.Key([]byte("version"))

var floorKey = Meta.Key([]byte("floor"))

// DB is safe for concurrent use. One goroutine at a time may change the state.
type DB struct {
	*health
	pebble *pebble.DB
	code   *lru.SizeConstrainedCache[common.Hash, []byte]
	head   headCache // of accounts, slots and trieNodes
	// newest is the highest block whose state may be visible in the head tables.
	newest atomic.Uint64
	floor  atomic.Uint64

	writing sync.Mutex
	tally   *tally

	// Pebble panics when used after Close, and RPC handlers can outlive the node.
	closing sync.RWMutex
	closed  bool
}

// Open opens or creates the database in a directory, and locks it.
func Open(directory string) (*DB, error) { return open(directory, vfs.Default) }

func open(directory string, disk vfs.FS) (*DB, error) {
	db := &DB{
		health: &health{directory: directory, failed: make(chan struct{})},
		code:   lru.NewSizeConstrainedCache[common.Hash, []byte](codeCacheBytes),
	}
	if usage, err := disk.GetDiskUsage(directory); err == nil && usage.AvailBytes < spareBytes {
		return nil, db.fail(fmt.Errorf("%w: %d MiB are needed", syscall.ENOSPC, spareBytes>>20))
	}
	// Pebble would try a failing flush again for ever, also while it opens.
	opened := make(chan error, 1)
	go func() {
		var err error
		db.pebble, err = pebble.Open(directory, db.options(disk))
		opened <- err
	}()
	select {
	case err := <-opened:
		if err != nil {
			return nil, db.fail(err)
		}
	case <-db.failed:
		return nil, db.err
	}
	if err := db.load(); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

func (db *DB) options(disk vfs.FS) *pebble.Options {
	options := &pebble.Options{
		FS:                    disk,
		CacheSize:             cacheBytes,
		MemTableSize:          memtableBytes,
		L0CompactionThreshold: 32,
		L0StopWritesThreshold: 64,
		LBaseMaxBytes:         baseLevelBytes,
		MaxOpenFiles:          256,
		FormatMajorVersion:    pebble.FormatWALSyncChunks, // the log then says how far it was synced
		Logger:                db.health,
		EventListener: &pebble.EventListener{
			DataCorruption: func(info pebble.DataCorruptionInfo) { db.fail(fmt.Errorf("%s: %w", info.Path, info.Details)) },
			BackgroundError: func(err error) {
				if !errors.Is(err, pebble.ErrCancelledCompaction) {
					db.fail(err)
					time.Sleep(100 * time.Millisecond) // it tries again at once
				}
			},
		},
	}
	for i := range options.Levels {
		options.Levels[i].FilterPolicy = bloom.FilterPolicy(10)
		options.TargetFileSizes[i] = tableBytes
	}
	// Bodies only grow at their end. In tables of their own, they are not rewritten with their neighbours.
	bodies := pebble.KeyRange{Start: Bodies.Key(), End: (Bodies + 1).Key()}
	options.Experimental.SpanPolicyFunc = pebble.MakeStaticSpanPolicyFunc(bytes.Compare, bodies, pebble.SpanPolicy{PreferFastCompression: true})
	return options
}

func (db *DB) load() (err error) {
	var version, writes, floor uint64
	for key, into := range map[string]*uint64{string(versionKey): &version, string(writesKey): &writes, string(floorKey): &floor} {
		if _, err := db.Read([]byte(key), into); err != nil {
			return db.fail(err)
		}
	}
	if version > LaterVersion {
		return fmt.Errorf("%s: the data has format %d and this program reads up to format %d; run the release that wrote it", db.directory, version, LaterVersion)
	}
	if db.tally, err = openTally(db.directory, writes); err != nil {
		return db.fail(err)
	}
	db.floor.Store(floor)
	head, _, err := db.Latest(Headers, ^uint64(0)-1, new(rlp.RawValue))
	if err == nil {
		db.newest.Store(head)
		err = db.checkRecentBlocks(head)
	}
	if err == nil && version == 0 && writes > 0 {
		err = errors.New("its first writes are missing")
	} else if err == nil && version == 0 {
		err = db.Write(versionKey, Version)
	}
	return db.noticed(err)
}

// Floor is the oldest block, after the genesis, that has not been pruned; 0 if none has.
func (db *DB) Floor() uint64 { return db.floor.Load() }

// Close waits for running reads; later ones fail. The writers must have stopped.
func (db *DB) Close() (err error) {
	db.closing.Lock()
	defer db.closing.Unlock()
	if db.closed {
		return pebble.ErrClosed
	}
	db.closed = true
	if db.tally != nil {
		err = db.tally.close()
	}
	return errors.Join(err, db.pebble.Close())
}

// Scan visits a range of keys in order, until visit returns false. Key and value last only for
// the visit, which must not use the database.
func (db *DB) Scan(from, before []byte, visit func(key, value []byte) bool) error {
	db.closing.RLock()
	defer db.closing.RUnlock()
	if db.closed {
		return pebble.ErrClosed
	}
	it, err := db.pebble.NewIter(&pebble.IterOptions{LowerBound: from, UpperBound: before})
	if err != nil {
		return err
	}
	for more := it.First(); more && visit(it.Key(), it.Value()); {
		more = it.Next()
	}
	return db.noticed(it.Close())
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
		return nil, db.fail(err)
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
	return key, value, db.noticed(it.Close())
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
	size, encoded, err := rlp.EncodeToReader(value)
	if err == nil {
		entry := b.inner.SetDeferred(len(key), size) // spares a block one copy
		copy(entry.Key, key)
		_, err = io.ReadFull(encoded, entry.Value)
		err = errors.Join(err, entry.Finish())
	}
	b.fail(err)
}

// RaiseVersion keeps programs that know only the first format from opening the database.
func (b *Batch) RaiseVersion() { b.Put(versionKey, LaterVersion) }

// PutEntries stores values that are encoded already.
func (b *Batch) PutEntries(entries []Entry) {
	for _, entry := range entries {
		b.set(entry.Key, entry.Value)
	}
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
		b.err = b.db.commit(b)
	}
	if b.err == nil && len(b.state) > 0 {
		b.db.head.apply(b.state)
	}
	return errors.Join(b.err, b.inner.Close())
}

func (db *DB) commit(b *Batch) error {
	db.writing.Lock()
	defer db.writing.Unlock()
	b.Put(writesKey, db.tally.count+1)
	if err := cmp.Or(db.Err(), b.err); err != nil {
		return err
	}
	if err := b.inner.Commit(pebble.Sync); err != nil {
		return db.fail(err)
	}
	db.tally.count++
	return db.noticed(db.tally.save())
}
