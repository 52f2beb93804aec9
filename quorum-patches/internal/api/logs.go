package api

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rpc"
)

const (
	maxLogs         = 100000
	maxAlternatives = 1000
	maxTopics       = 4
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

func (c criteria) mayBeIn(bloom types.Bloom) bool {
	absent := func(topic anyOf[common.Hash]) bool { return !topic.mayBeIn(bloom) }
	return bloom != types.Bloom{} && c.Address.mayBeIn(bloom) && !slices.ContainsFunc(c.Topics, absent)
}

func (c criteria) matches(log *types.Log) bool {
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

// blockLogs returns the matching logs of one committed block.
func (b backend) blockLogs(c criteria, number uint64) ([]*types.Log, error) {
	header, err := b.node.Chain.Header(number)
	if err != nil || !c.mayBeIn(header.Bloom) {
		return nil, err
	}
	record, err := b.node.Chain.Record(number)
	if err != nil {
		return nil, err
	}
	var logs []*types.Log
	for _, receipt := range record.Receipts {
		for _, log := range receipt.Logs {
			if c.matches(log) {
				logs = append(logs, log)
			}
		}
	}
	return logs, nil
}

// scan collects logs until the range ends or there are too many, and returns the first block not scanned.
func (b backend) scan(ctx context.Context, c criteria, first, last uint64) (logs []*types.Log, next uint64, err error) {
	logs = []*types.Log{}
	for next = first; next <= last && len(logs) < maxLogs; next++ {
		found, err := b.blockLogs(c, next)
		if err != nil {
			return nil, first, err
		} else if ctx.Err() != nil {
			return nil, first, ctx.Err()
		}
		logs = append(logs, found...)
	}
	return logs, next, nil
}

// logs answers a query. Blocks past the head have no logs yet, which is not an error.
func (b backend) logs(ctx context.Context, c criteria) ([]*types.Log, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	head := b.node.Chain.Head().Number
	first, last := head, head
	if c.BlockHash != nil {
		block := byHash(*c.BlockHash)
		header, err := b.header(&block)
		if err != nil {
			return nil, err
		}
		first, last = header.Number.Uint64(), header.Number.Uint64()
	}
	if !followsHead(c.FromBlock) {
		first = b.height(*c.FromBlock)
	}
	if !followsHead(c.ToBlock) {
		if last = b.height(*c.ToBlock); first > last {
			return nil, invalidParams("invalid block range: fromBlock is after toBlock")
		}
		last = min(last, head)
	}
	logs, next, err := b.scan(ctx, c, first, last)
	if err == nil && next <= last {
		message := fmt.Sprintf("query returned more than %d results; ask for blocks %d to %d first", maxLogs, first, next-1)
		return nil, &rpcError{code: codeLimitExceeded, message: message}
	}
	return logs, err
}

func followsHead(number *rpc.BlockNumber) bool {
	return number == nil || *number < 0 && *number != rpc.EarliestBlockNumber
}
