package mesh

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/ethereum/go-ethereum/log"
)

const (
	dialTimeout  = 2 * time.Second
	firstRedial  = 20 * time.Millisecond
	lastRedial   = 500 * time.Millisecond
	listInterval = time.Second
)

// followStaticList keeps one dialler running for each entry of static-nodes.json, as the file changes.
func (m *Mesh) followStaticList(ctx context.Context) {
	diallers := map[string]context.CancelFunc{}
	for healthy := true; ctx.Err() == nil; sleep(ctx, listInterval) {
		nodes, err := readList(m.config.Datadir, staticFile)
		if err != nil && healthy {
			log.Warn("Keeping the previous peer list", "err", err)
		}
		if healthy = err == nil; !healthy {
			continue
		}
		wanted := map[string]bool{}
		for _, node := range nodes {
			url := URL(node.key, node.endpoint)
			wanted[url] = true
			if diallers[url] == nil && node.address != m.self {
				dialCtx, cancel := context.WithCancel(ctx)
				diallers[url] = cancel
				m.tasks.Go(func() { m.keepConnected(dialCtx, node) })
			}
		}
		for url, cancel := range diallers {
			if !wanted[url] {
				cancel()
				delete(diallers, url)
			}
		}
	}
}

func (m *Mesh) keepConnected(ctx context.Context, node listed) {
	warned := false
	for pause := firstRedial; ctx.Err() == nil; pause = min(2*pause, lastRedial) {
		started := time.Now()
		if peer := m.peer(node.address); peer != nil {
			select {
			case <-peer.served:
			case <-ctx.Done():
			}
		} else if err := m.dial(ctx, node); !warned && (errors.Is(err, errOtherNetwork) || errors.Is(err, errNotPermitted)) {
			warned = true
			log.Warn("Cannot use a listed node", "endpoint", node.endpoint, "err", err)
		} else {
			log.Trace("Outbound connection ended", "endpoint", node.endpoint, "err", err)
		}
		if time.Since(started) > IdleTimeout {
			pause = firstRedial
		}
		sleep(ctx, pause)
	}
}

func (m *Mesh) dial(ctx context.Context, node listed) error {
	if err := m.config.permit(node.address); err != nil {
		return err
	}
	socket, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", node.endpoint)
	if err != nil {
		return err
	}
	peer, err := m.handshake(ctx, socket, node.key)
	if err != nil {
		return err
	}
	return m.serve(ctx, peer)
}

func sleep(ctx context.Context, duration time.Duration) {
	select {
	case <-time.After(duration):
	case <-ctx.Done():
	}
}
