package api

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rpc"

	"wattmesh/node/internal/jsonrpc"
)

const (
	maxLogs             = 100000
	maxAlternatives     = 1000
	maxKeptAlternatives = 1 << 17
	maxTopics           = 4
)

// anyOf is a filter position: null, one value or a list of them. Empty matches everything.
type anyOf[T interface {
	comparable
	Bytes() []byte
}] []T

func (a *anyOf[T]) UnmarshalJSON(data []byte) error {
	*a = nil // a repeated key replaces the earlier one
	if data[0] != '[' {
		data = slices.Concat([]byte("["), data, []byte("]"))
	}
	var values []*T
	if err := json.Unmarshal(data, &values); err != nil {
		return err
	}
	if len(values) > maxAlternatives {
		return fmt.Errorf("%d alternatives in a filter, limit %d", len(values), maxAlternatives)
	}
	if !slices.Contains(values, nil) {
		for _, value := range values {
			*a = append(*a, *value)
		}
	}
	return nil
}

func (a anyOf[T]) matches(value T) bool { return len(a) == 0 || slices.Contains(a, value) }

func (a anyOf[T]) mayBeIn(bloom types.Bloom) bool {
	return len(a) == 0 || slices.ContainsFunc(a, func(value T) bool { return bloom.Test(value.Bytes()) })
}

type criteria struct {
	BlockHash *common.Hash          `json:"blockHash"`
	FromBlock *rpc.BlockNumber      `json:"fromBlock"`
	ToBlock   *rpc.BlockNumber      `json:"toBlock"`
	Address   anyOf[common.Address] `json:"address"`
	Topics    []anyOf[common.Hash]  `json:"topics"`
}

func (c criteria) check() error {
	if len(c.Topics) > maxTopics {
		return invalidParams("a log has at most 4 topics")
	}
	if c.BlockHash != nil && (c.FromBlock != nil || c.ToBlock != nil) {
		return invalidParams("give either blockHash or fromBlock and toBlock")
	}
	return nil
}

func (c criteria) MayBeIn(bloom types.Bloom) bool {
	absent := func(topic anyOf[common.Hash]) bool { return !topic.mayBeIn(bloom) }
	return bloom != types.Bloom{} && c.Address.mayBeIn(bloom) && !slices.ContainsFunc(c.Topics, absent)
}

func (c criteria) Matches(log *types.Log) bool {
	if len(c.Topics) > len(log.Topics) || !c.Address.matches(log.Address) {
		return false
	}
	for i, topic := range c.Topics {
		if !topic.matches(log.Topics[i]) {
			return false
		}
	}
	return true
}

// keep reserves room for criteria that outlast their request.
func (b backend) keep(c criteria) (release func(), err error) {
	count := int64(len(c.Address))
	for _, topic := range c.Topics {
		count += int64(len(topic))
	}
	if !b.alternatives.TryAcquire(count) {
		return nil, overLimit("filters and subscriptions may name %d addresses and topics in all; end some", maxKeptAlternatives)
	}
	return func() { b.alternatives.Release(count) }, nil
}

// blockLogs returns the matching logs of one committed block.
func (b backend) blockLogs(c criteria, number uint64) ([]*types.Log, error) {
	logs, err := b.node.Chain.Logs(number)
	return slices.DeleteFunc(logs, func(log *types.Log) bool { return !c.Matches(log) }), err
}

// search lists the blocks that have matching logs, until the range ends or the next block would
// bring too many. It also returns the first block that it has left out.
func (b backend) search(ctx context.Context, c criteria, first, last uint64) (blocks []uint64, next uint64, err error) {
	if err := jsonrpc.Hold(ctx, b.searches); err != nil {
		return nil, 0, err
	}
	count := 0
	for number, err := range b.node.Chain.BlocksWithLogs(ctx, first, last, c) {
		var logs []*types.Log
		if err == nil {
			logs, err = b.blockLogs(c, number)
		}
		if count += len(logs); err != nil || count > maxLogs && len(blocks) > 0 {
			return blocks, number, err
		} else if len(logs) > 0 {
			blocks = append(blocks, number)
		}
	}
	return blocks, max(first, last+1), nil
}

// writeLogs reads the blocks a second time, so that only one block's logs are in memory.
func (b backend) writeLogs(c criteria, blocks []uint64, add func(any) error) error {
	for _, number := range blocks {
		logs, err := b.blockLogs(c, number)
		for i := 0; i < len(logs) && err == nil; i++ {
			err = add(logJSON(logs[i]))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// logs answers a query whole or not at all. One from past the head up to "latest" has no logs yet, which is no error.
func (b backend) logs(ctx context.Context, c criteria) (jsonrpc.List, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	head := b.node.Chain.Head().Number
	first, last := head, head
	if c.BlockHash != nil {
		number, found, err := b.node.Chain.Number(*c.BlockHash)
		if !found {
			return nil, cmp.Or(err, errNoHeader)
		}
		first, last = number, number
	}
	if !followsHead(c.FromBlock) {
		first = b.height(*c.FromBlock)
	}
	if !followsHead(c.ToBlock) {
		if last = b.height(*c.ToBlock); first > last {
			return nil, invalidParams("invalid block range: fromBlock is after toBlock")
		} else if last > head {
			return nil, invalidParams(fmt.Sprintf("block range extends beyond current head block, %d", head))
		}
	}
	blocks, next, err := b.search(ctx, c, first, last)
	if err == nil && next <= last {
		err = overLimit("query returned more than %d results; ask for blocks %d to %d first", maxLogs, first, next-1)
	}
	return func(add func(any) error) error { return b.writeLogs(c, blocks, add) }, err
}

func followsHead(number *rpc.BlockNumber) bool {
	return number == nil || *number < 0 && *number != rpc.EarliestBlockNumber
}
