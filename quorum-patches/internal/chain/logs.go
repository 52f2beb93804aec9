package chain

import (
	"cmp"
	"context"
	"encoding/binary"
	"iter"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"wattmesh/node/internal/store"
)

// searchStride is how many blocks a search reads at a time.
const searchStride = 4096

// Logs returns a committed block's logs, in a slice of the caller's own.
func (c *Chain) Logs(number uint64) (logs []*types.Log, err error) {
	record, err := c.Record(number)
	if record == nil {
		return nil, err
	}
	for _, receipt := range record.Receipts {
		logs = append(logs, receipt.Logs...)
	}
	return logs, nil
}

// BlocksWithLogs lists the committed blocks in a range whose bloom, a summary of their logs, is wanted.
func (c *Chain) BlocksWithLogs(ctx context.Context, first, last uint64, wanted func(types.Bloom) bool) iter.Seq2[uint64, error] {
	return func(yield func(uint64, error) bool) {
		for ; first <= last; first += searchStride {
			numbers, err := c.searchHeaders(first, min(last, first+searchStride-1), wanted)
			if err = cmp.Or(err, ctx.Err()); err != nil {
				yield(first, err)
				return
			}
			for _, number := range numbers {
				if !yield(number, nil) {
					return
				}
			}
		}
	}
}

func (c *Chain) searchHeaders(first, last uint64, wanted func(types.Bloom) bool) (numbers []uint64, err error) {
	scanErr := c.db.Scan(store.Headers.At(first), store.Headers.At(last+1), func(key, header []byte) bool {
		var bloom types.Bloom
		if bloom, err = bloomOf(header); err == nil && bloom != (types.Bloom{}) && wanted(bloom) {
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
