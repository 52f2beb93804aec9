package api

import (
	"context"
	"errors"
	"sync"
	"time"

	"wattmesh/node/internal/jsonrpc"
)

const (
	maxFilters      = 4096
	filterLifetime  = 5 * time.Minute // without a poll
	maxPolledHashes = 10000
)

var errNoFilter = errors.New("filter not found")

// filter is a cursor into the chain or the pool, so one that is never polled holds nothing.
type filter struct {
	criteria *criteria // nil unless it is a log filter
	release  func()
	used     time.Time // guarded by filterAPI.mu

	polling sync.Mutex
	cursor  uint64
	changes func(ctx context.Context, cursor uint64, add func(any) error) (next uint64, err error)
}

// filterAPI is the part of eth_* that queries and polls for logs, blocks and transactions.
type filterAPI struct {
	backend
	mu      sync.Mutex
	filters map[string]*filter
}

func newFilterAPI(b backend) *filterAPI { return &filterAPI{backend: b, filters: map[string]*filter{}} }

func (a *filterAPI) GetLogs(ctx context.Context, c criteria) (jsonrpc.List, error) {
	return a.logs(ctx, c)
}

func (a *filterAPI) NewFilter(c criteria) (string, error) {
	if err := c.check(); err != nil {
		return "", err
	} else if c.BlockHash != nil {
		return "", invalidParams("a filter cannot follow one blockHash; use eth_getLogs")
	}
	first := a.node.Chain.Head().Number + 1
	if !followsHead(c.FromBlock) {
		first = max(first, a.height(*c.FromBlock))
	}
	return a.install(&filter{criteria: &c, cursor: first, changes: func(ctx context.Context, cursor uint64, add func(any) error) (uint64, error) {
		blocks, next, err := a.search(ctx, c, cursor, a.lastBlock(c))
		if err != nil {
			return 0, err
		}
		return next, a.writeLogs(c, blocks, add)
	}})
}

// lastBlock is how far a filter reaches so far.
func (a *filterAPI) lastBlock(c criteria) uint64 {
	if followsHead(c.ToBlock) {
		return a.node.Chain.Head().Number
	}
	return min(a.node.Chain.Head().Number, a.height(*c.ToBlock))
}

func (a *filterAPI) NewBlockFilter() (string, error) {
	return a.install(&filter{cursor: a.node.Chain.Head().Number + 1, changes: func(_ context.Context, cursor uint64, add func(any) error) (uint64, error) {
		for last := min(a.node.Chain.Head().Number, cursor+maxPolledHashes-1); cursor <= last; cursor++ {
			header, err := a.node.Chain.Header(cursor)
			if err == nil {
				err = add(header.Hash())
			}
			if err != nil {
				return 0, err
			}
		}
		return cursor, nil
	}})
}

// NewPendingTransactionFilter reports the transactions that the pool has taken since the last poll, as far as it remembers.
func (a *filterAPI) NewPendingTransactionFilter() (string, error) {
	return a.install(&filter{cursor: a.node.Pool.Cursor(), changes: func(_ context.Context, cursor uint64, add func(any) error) (uint64, error) {
		hashes, next, _, _ := a.node.Pool.Since(cursor, maxPolledHashes)
		return next, listOf(len(hashes), func(i int) any { return hashes[i] })(add)
	}})
}

func (a *filterAPI) install(f *filter) (_ string, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for id, old := range a.filters {
		if time.Since(old.used) > filterLifetime {
			a.remove(id)
		}
	}
	if len(a.filters) >= maxFilters {
		return "", overLimit("too many filters; uninstall some")
	}
	if f.criteria != nil {
		if f.release, err = a.keep(*f.criteria); err != nil {
			return "", err
		}
	}
	id := jsonrpc.NewID()
	f.used, a.filters[id] = time.Now(), f
	return id, nil
}

func (a *filterAPI) remove(id string) bool {
	f := a.filters[id]
	if delete(a.filters, id); f != nil && f.release != nil {
		f.release()
	}
	return f != nil
}

func (a *filterAPI) find(id string) *filter {
	a.mu.Lock()
	defer a.mu.Unlock()
	f := a.filters[id]
	if f != nil {
		f.used = time.Now()
	}
	return f
}

// GetFilterChanges moves the cursor only once the changes are written.
func (a *filterAPI) GetFilterChanges(ctx context.Context, id string) (jsonrpc.List, error) {
	f := a.find(id)
	if f == nil {
		return nil, errNoFilter
	}
	return func(add func(any) error) error {
		f.polling.Lock()
		defer f.polling.Unlock()
		next, err := f.changes(ctx, f.cursor, add)
		if err == nil {
			f.cursor = next
		}
		return err
	}, jsonrpc.Hold(ctx, a.searches)
}

// GetFilterLogs returns the logs so far: a filter may reach past the head.
func (a *filterAPI) GetFilterLogs(ctx context.Context, id string) (jsonrpc.List, error) {
	f := a.find(id)
	if f == nil || f.criteria == nil {
		return nil, errNoFilter
	}
	c := *f.criteria
	if !followsHead(c.ToBlock) && a.height(*c.ToBlock) > a.lastBlock(c) {
		c.ToBlock = nil
	}
	return a.logs(ctx, c)
}

func (a *filterAPI) UninstallFilter(id string) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.remove(id)
}
