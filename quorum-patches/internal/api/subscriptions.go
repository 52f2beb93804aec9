package api

import (
	"context"

	"github.com/ethereum/go-ethereum/log"
	"github.com/ethereum/go-ethereum/rpc"
)

// subscriptionAPI is eth_subscribe. Each subscriber walks the chain at its own
// pace, so a slow one misses nothing, queues nothing and delays nobody.
type subscriptionAPI struct {
	backend
	slots chan struct{}
}

const maxSubscriptions = 8192

func newSubscriptionAPI(b backend) subscriptionAPI {
	return subscriptionAPI{b, make(chan struct{}, maxSubscriptions)}
}

func (a subscriptionAPI) NewHeads(ctx context.Context) (*rpc.Subscription, error) {
	return a.follow(ctx, func(number uint64, notify func(any) error) error {
		header, err := a.node.Chain.Header(number)
		if err != nil {
			return err
		}
		return notify(headerJSON(header))
	})
}

func (a subscriptionAPI) Logs(ctx context.Context, c *criteria) (*rpc.Subscription, error) {
	if c == nil {
		c = new(criteria)
	}
	if err := c.check(); err != nil {
		return nil, err
	}
	return a.follow(ctx, func(number uint64, notify func(any) error) error {
		logs, err := a.blockLogs(*c, number)
		for i := 0; i < len(logs) && err == nil; i++ {
			err = notify(logs[i])
		}
		return err
	})
}

func (a subscriptionAPI) follow(ctx context.Context, visit func(number uint64, notify func(any) error) error) (*rpc.Subscription, error) {
	notifier, supported := rpc.NotifierFromContext(ctx)
	if !supported {
		return nil, rpc.ErrNotificationsUnsupported
	}
	select {
	case a.slots <- struct{}{}:
	default:
		return nil, &rpcError{code: codeLimitExceeded, message: "the node has too many subscriptions; end some"}
	}
	subscription := notifier.CreateSubscription()
	notify := func(value any) error { return notifier.Notify(subscription.ID, value) }
	head := a.node.Chain.Head()
	go func() {
		defer func() { <-a.slots }()
		for {
			select {
			case <-head.Replaced:
			case <-subscription.Err():
				return
			}
			next := head.Number + 1
			for head = a.node.Chain.Head(); next <= head.Number; next++ {
				if err := visit(next, notify); err != nil {
					log.Debug("Subscription ended", "id", subscription.ID, "err", err)
					return
				}
			}
		}
	}()
	return subscription, nil
}
