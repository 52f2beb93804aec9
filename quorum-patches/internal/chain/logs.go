package chain

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"iter"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"wattmesh/node/internal/store"
)

// searchStride is how many blocks a search reads at a time.
const searchStride = 4096

// LogFilter chooses logs. MayBeIn says whether a block's bloom, a summary of its logs, allows a match.
type LogFilter interface {
	MayBeIn(types.Bloom) bool
	Matches(*types.Log) bool
}

type everything struct{}

func (everything) MayBeIn(types.Bloom) bool { return true }
func (everything) Matches(*types.Log) bool  { return true }

// keptLogs is what stays of a pruned block that has logs.
type keptLogs struct {
	Block common.Hash
	Time  uint64
	Txs   []keptTx
}

type keptTx struct {
	Hash  common.Hash
	Index uint64
	Logs  []*types.Log
}

func (k keptLogs) list(number uint64) (logs []*types.Log) {
	for _, tx := range k.Txs {
		for _, log := range tx.Logs {
			log.BlockHash, log.BlockNumber, log.BlockTimestamp = k.Block, number, k.Time
			log.TxHash, log.TxIndex, log.Index = tx.Hash, uint(tx.Index), uint(len(logs))
			logs = append(logs, log)
		}
	}
	return logs
}

// Logs returns a committed block's logs, pruned or not, in a slice of the caller's own.
func (c *Chain) Logs(number uint64) (logs []*types.Log, err error) {
	record, err := c.Record(number)
	if errors.As(err, new(store.PrunedError)) {
		var kept keptLogs
		_, err := c.db.Read(store.KeptLogs.At(number), &kept)
		return kept.list(number), err
	} else if record == nil {
		return nil, err
	}
	for _, receipt := range record.Receipts {
		logs = append(logs, receipt.Logs...)
	}
	return logs, nil
}

// logsEntry is what the store keeps for good of a block with logs.
func (c *Chain) logsEntry(number uint64) (entry store.Entry, err error) {
	logs, err := c.Logs(number)
	if err != nil {
		return entry, err
	}
	var kept keptLogs
	for i, log := range logs {
		if i == 0 || log.TxIndex != logs[i-1].TxIndex {
			kept = keptLogs{log.BlockHash, log.BlockTimestamp, append(kept.Txs, keptTx{Hash: log.TxHash, Index: uint64(log.TxIndex)})}
		}
		tx := &kept.Txs[len(kept.Txs)-1]
		tx.Logs = append(tx.Logs, log)
	}
	value, err := rlp.EncodeToBytes(&kept)
	return store.Entry{Key: store.KeptLogs.At(number), Value: value}, err
}

// BlocksWithLogs lists the committed blocks in a range that may have matching logs.
func (c *Chain) BlocksWithLogs(ctx context.Context, first, last uint64, filter LogFilter) iter.Seq2[uint64, error] {
	return func(yield func(uint64, error) bool) {
		for next := first; next <= last; {
			end, floor, search := min(last, next+searchStride-1), c.Floor(), c.searchHeaders
			if next < floor {
				end, search = min(end, floor-1), c.searchKept
			}
			numbers, err := search(next, end, filter)
			if err = cmp.Or(err, ctx.Err()); err != nil {
				yield(next, err)
				return
			} else if next >= floor && next < c.Floor() {
				continue // they were pruned meanwhile
			}
			for _, number := range numbers {
				if !yield(number, nil) {
					return
				}
			}
			next = end + 1
		}
	}
}

func (c *Chain) searchKept(first, last uint64, filter LogFilter) (numbers []uint64, err error) {
	scanErr := c.db.Scan(store.KeptLogs.At(first), store.KeptLogs.At(last+1), func(key, value []byte) bool {
		var kept keptLogs
		number := binary.BigEndian.Uint64(key[1:])
		if err = rlp.DecodeBytes(value, &kept); err == nil && slices.ContainsFunc(kept.list(number), filter.Matches) {
			numbers = append(numbers, number)
		}
		return err == nil
	})
	return numbers, cmp.Or(scanErr, err)
}

func (c *Chain) searchHeaders(first, last uint64, filter LogFilter) (numbers []uint64, err error) {
	scanErr := c.db.Scan(store.Headers.At(first), store.Headers.At(last+1), func(key, header []byte) bool {
		var bloom types.Bloom
		if bloom, err = bloomOf(header); err == nil && bloom != (types.Bloom{}) && filter.MayBeIn(bloom) {
			numbers = append(numbers, binary.BigEndian.Uint64(key[1:]))
		}
		return err == nil
	})
	return numbers, cmp.Or(scanErr, err)
}

// bloomOf reads the seventh field of an encoded header, which is far quicker than decoding it.
func bloomOf(header []byte) (bloom types.Bloom, err error) {
	fields, _, err := rlp.SplitList(header)
	var field []byte
	for i := 0; i < 7 && err == nil; i++ {
		field, fields, err = rlp.SplitString(fields)
	}
	copy(bloom[:], field)
	return bloom, err
}
