package chain

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/store"
)

// A snapshot at a block is what a node with its floor there would hold: the state, the older logs,
// the memberships, the last headers and the block itself. Every node that has the block gives the same
// entries in the same order. They are read a page at a time, with no session, while the chain goes on.

const (
	pageBytes     = 192 << 10
	proofsPerPage = 8
)

var blockTables = []store.Table{store.KeptLogs, store.Memberships, store.Headers, store.Bodies}

// Page is a part of a snapshot. Next is the cursor of the following one, and empty after the last.
type Page struct {
	Entries []store.Entry
	Next    []byte
}

// Summary identifies a snapshot.
type Summary struct {
	Digest common.Hash
	Bytes  uint64
}

func (s *Summary) add(page Page) {
	hasher := crypto.NewKeccakState()
	hasher.Write(s.Digest[:])
	for _, entry := range page.Entries {
		sizes := binary.BigEndian.AppendUint64(nil, uint64(len(entry.Key))<<32|uint64(len(entry.Value)))
		hasher.Write(sizes)
		hasher.Write(entry.Key)
		hasher.Write(entry.Value)
		s.Bytes += uint64(len(entry.Key) + len(entry.Value))
	}
	hasher.Read(s.Digest[:])
	s.Bytes++ // so that empty pages cannot go on for ever
}

// Proof is a header with its commit certificate.
type Proof struct {
	Header      *types.Header
	Certificate *ibft.Certificate
}

// Summarise reads the whole snapshot at a block.
func (c *Chain) Summarise(ctx context.Context, number uint64) (summary Summary, err error) {
	for page := (Page{}); ; {
		if page, err = c.Page(ctx, number, page.Next); err != nil {
			return summary, err
		}
		if summary.add(page); len(page.Next) == 0 {
			return summary, nil
		}
	}
}

// Page reads a part of the snapshot at a block. The first has an empty cursor.
func (c *Chain) Page(ctx context.Context, number uint64, cursor []byte) (page Page, err error) {
	tables := slices.Concat(store.StateTables, blockTables)
	if len(cursor) == 0 {
		cursor = tables[0].Key()
	}
	table := store.Table(cursor[0])
	place := slices.Index(tables, table)
	if place < 0 || len(cursor) > 65 || number == 0 || number > c.Head().Number {
		return page, errors.New("no such page")
	}
	size := 0
	add := func(entry store.Entry, with ...store.Entry) bool {
		for _, part := range append(with, entry) {
			size += len(part.Key) + len(part.Value)
		}
		if size > pageBytes && len(page.Entries) > 0 {
			page.Next = entry.Key
			return false
		}
		page.Entries = append(append(page.Entries, entry), with...)
		return true
	}
	if place < len(store.StateTables) {
		err = c.db.Reader(number).WalkState(cursor, add)
	} else {
		err = c.walkBlocks(ctx, table, binary.BigEndian.Uint64(common.RightPadBytes(cursor[1:], 8)), number, add)
	}
	if page.Next == nil && place+1 < len(tables) {
		page.Next = tables[place+1].Key()
	}
	return page, cmp.Or(err, c.db.Pruned(number), ctx.Err())
}

func (c *Chain) walkBlocks(ctx context.Context, table store.Table, first, last uint64, add func(store.Entry, ...store.Entry) bool) error {
	more := true
	scan := func(first, before uint64) error {
		if first >= before {
			return nil
		}
		return c.db.Scan(table.At(first), table.At(before), func(key, value []byte) bool {
			more = add(store.Entry{Key: slices.Clone(key), Value: slices.Clone(value)})
			return more
		})
	}
	switch table {
	case store.Headers:
		return scan(max(first, last-min(last, KeptBlocks)), last+1)
	case store.Bodies:
		return scan(last, last+1)
	case store.Memberships:
		return scan(first, last+1)
	}
	floor := c.Floor()
	if err := scan(first, min(floor, last)); err != nil || !more {
		return err
	}
	for number, err := range c.BlocksWithLogs(ctx, max(first, floor), last-1, everything{}) {
		var entry store.Entry
		if err == nil {
			entry, err = c.logsEntry(number)
		}
		if err != nil || !add(entry) {
			return err
		}
	}
	return nil
}

// Proofs returns the next few blocks, from first on, that lead from the genesis's validators to a block: those
// that changed the validators or their ballots, and then the block itself.
func (c *Chain) Proofs(first, last uint64) (proofs []Proof, err error) {
	numbers, err := c.membershipChanges(max(first, 1), last, proofsPerPage)
	if len(numbers) < proofsPerPage {
		numbers = append(numbers, last)
	}
	for i := 0; i < len(numbers) && err == nil; i++ {
		var proof Proof
		proof, err = c.proof(numbers[i])
		proofs = append(proofs, proof)
	}
	return proofs, err
}

func (c *Chain) proof(number uint64) (proof Proof, err error) {
	if proof.Header, err = c.Header(number); err == nil {
		proof.Certificate, err = c.Certificate(number)
	}
	if errors.As(err, new(store.PrunedError)) {
		_, err = c.db.Read(store.Proofs.At(number), &proof)
	}
	if err == nil && (proof.Header == nil || proof.Certificate == nil) {
		err = fmt.Errorf("no certificate of block %d", number)
	}
	return proof, err
}
