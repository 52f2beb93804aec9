package api

import (
	"context"

	"github.com/ethereum/go-ethereum/common"

	"wattmesh/node/internal/jsonrpc"
)

// subscriptionAPI is eth_subscribe. Each subscriber walks the chain at its own pace, so it queues nothing
// and misses nothing. One that stops reading, or cannot be served for another reason, loses its socket.
type subscriptionAPI struct{ backend }

func (a subscriptionAPI) NewHeads() jsonrpc.Feed {
	return a.follow(func(number uint64, notify jsonrpc.Notify) error {
		return notify(func(context.Context) (any, error) {
			header, err := a.node.Chain.Header(number)
			if err != nil {
				return nil, err
			}
			return headerJSON(header), nil
		})
	})
}

func (a subscriptionAPI) Logs(c *criteria) (jsonrpc.Feed, error) {
	if c == nil {
		c = new(criteria)
	}
	if err := c.check(); err != nil {
		return nil, err
	}
	release, err := a.keep(*c)
	if err != nil {
		return nil, err
	}
	feed := a.follow(func(number uint64, notify jsonrpc.Notify) error { return a.notifyLogs(*c, number, notify) })
	return func(ctx context.Context, notify jsonrpc.Notify) error {
		defer release()
		return feed(ctx, notify)
	}, nil
}

// notifyLogs holds the block only while it looks for the next log, and not while the client reads.
func (a subscriptionAPI) notifyLogs(c criteria, number uint64, notify jsonrpc.Notify) error {
	header, err := a.node.Chain.Header(number)
	if err != nil || !c.MayBeIn(header.Bloom) {
		return err
	}
	for tx, index, more := 0, 0, true; more && err == nil; {
		err = notify(func(ctx context.Context) (any, error) {
			record, err := a.load(ctx, number)
			for ; err == nil && tx < len(record.Receipts); tx, index = tx+1, 0 {
				for _, log := range record.Receipts[tx].Logs[index:] {
					if index++; c.Matches(log) {
						return logJSON(log), nil
					}
				}
			}
			more = false
			return nil, err
		})
	}
	return err
}

// NewPendingTransactions reports each transaction that the pool takes: its hash, or all of it.
func (a subscriptionAPI) NewPendingTransactions(full *bool) jsonrpc.Feed {
	cursor := a.node.Pool.Cursor()
	return func(ctx context.Context, notify jsonrpc.Notify) error {
		for {
			hashes, next, more, err := a.node.Pool.Since(cursor, 1)
			if cursor = next; err == nil && len(hashes) > 0 {
				err = notify(func(ctx context.Context) (any, error) { return a.pending(ctx, hashes[0], full != nil && *full) })
			} else if err == nil {
				err = await(ctx, more)
			}
			if err != nil {
				return err
			}
		}
	}
}

func (a subscriptionAPI) pending(ctx context.Context, hash common.Hash, full bool) (any, error) {
	if !full {
		return hash, nil
	} else if err := jsonrpc.Hold(ctx, a.blocks); err != nil {
		return nil, err
	}
	tx, err := txAPI{backend: a.backend}.GetTransactionByHash(ctx, hash)
	if tx == nil { // it was replaced or dropped
		return nil, err
	}
	return tx, err
}

func (a subscriptionAPI) follow(visit func(number uint64, notify jsonrpc.Notify) error) jsonrpc.Feed {
	next := a.node.Chain.Head().Number + 1
	return func(ctx context.Context, notify jsonrpc.Notify) (err error) {
		for err == nil {
			if head := a.node.Chain.Head(); next > head.Number {
				err = await(ctx, head.Replaced)
			} else {
				err = visit(next, notify)
				next++
			}
		}
		return err
	}
}

func await(ctx context.Context, event <-chan struct{}) error {
	select {
	case <-event:
	case <-ctx.Done():
	}
	return ctx.Err()
}
