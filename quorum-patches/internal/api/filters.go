package api

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rpc"
)

const (
	maxFilters     = 4096
	filterLifetime = 5 * time.Minute // without a poll
	maxPolledHeads = 10000
)

var errNoFilter = errors.New("filter not found")

// filter is a cursor into the chain or the pool, so one that is never polled holds nothing.
type filter struct {
	criteria *criteria // nil unless it is a log filter
	used     time.Time // guarded by filterAPI.mu

	polling sync.Mutex
	cursor  uint64
	changes func(ctx context.Context, cursor uint64) (result any, next uint64, err error)
}

// filterAPI is the part of eth_* that queries and polls for logs, blocks and transactions.
type filterAPI struct {
	backend
	mu      sync.Mutex
	filters map[rpc.ID]*filter
}

func newFilterAPI(b backend) *filterAPI { return &filterAPI{backend: b, filters: map[rpc.ID]*filter{}} }

func (a *filterAPI) GetLogs(ctx context.Context, c criteria) ([]*types.Log, error) {
	return a.logs(ctx, c)
}

func (a *filterAPI) NewFilter(c criteria) (rpc.ID, error) {
	if err := c.check(); err != nil {
		return "", err
	} else if c.BlockHash != nil {
		return "", invalidParams("a filter cannot follow one blockHash; use eth_getLogs")
	}
	first := a.node.Chain.Head().Number + 1
	if !followsHead(c.FromBlock) {
		first = max(first, a.height(*c.FromBlock))
	}
	return a.install(&filter{criteria: &c, cursor: first, changes: func(ctx context.Context, cursor uint64) (any, uint64, error) {
		last := a.node.Chain.Head().Number
		if !followsHead(c.ToBlock) {
			last = min(last, a.height(*c.ToBlock))
		}
		return a.scan(ctx, c, cursor, last)
	}})
}

func (a *filterAPI) NewBlockFilter() (rpc.ID, error) {
	return a.install(&filter{cursor: a.node.Chain.Head().Number + 1, changes: func(_ context.Context, cursor uint64) (any, uint64, error) {
		hashes := []common.Hash{}
		for ; cursor <= a.node.Chain.Head().Number && len(hashes) < maxPolledHeads; cursor++ {
			header, err := a.node.Chain.Header(cursor)
			if err != nil {
				return nil, 0, err
			}
			hashes = append(hashes, header.Hash())
		}
		return hashes, cursor, nil
	}})
}

// NewPendingTransactionFilter reports the new transactions that are still waiting at each poll.
func (a *filterAPI) NewPendingTransactionFilter() (rpc.ID, error) {
	_, first := a.node.Pool.Since(0)
	return a.install(&filter{cursor: first, changes: func(_ context.Context, cursor uint64) (any, uint64, error) {
		hashes, next := a.node.Pool.Since(cursor)
		return hashes, next, nil
	}})
}

func (a *filterAPI) install(f *filter) (rpc.ID, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	maps.DeleteFunc(a.filters, func(_ rpc.ID, old *filter) bool { return time.Since(old.used) > filterLifetime })
	if len(a.filters) >= maxFilters {
		return "", &rpcError{code: codeLimitExceeded, message: "too many filters; uninstall some"}
	}
	id := rpc.NewID()
	f.used, a.filters[id] = time.Now(), f
	return id, nil
}

func (a *filterAPI) find(id rpc.ID) *filter {
	a.mu.Lock()
	defer a.mu.Unlock()
	f := a.filters[id]
	if f != nil {
		f.used = time.Now()
	}
	return f
}

func (a *filterAPI) GetFilterChanges(ctx context.Context, id rpc.ID) (any, error) {
	f := a.find(id)
	if f == nil {
		return nil, errNoFilter
	}
	f.polling.Lock()
	defer f.polling.Unlock()
	result, next, err := f.changes(ctx, f.cursor)
	if err == nil {
		f.cursor = next
	}
	return result, err
}

func (a *filterAPI) GetFilterLogs(ctx context.Context, id rpc.ID) ([]*types.Log, error) {
	f := a.find(id)
	if f == nil || f.criteria == nil {
		return nil, errNoFilter
	}
	return a.logs(ctx, *f.criteria)
}

func (a *filterAPI) UninstallFilter(id rpc.ID) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	_, found := a.filters[id]
	delete(a.filters, id)
	return found
}
