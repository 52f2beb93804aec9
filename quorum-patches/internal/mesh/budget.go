package mesh

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/log"
	"golang.org/x/sync/semaphore"
)

const (
	// heldBytes bounds the queues and buffers of all links together.
	heldBytes = 16 << 20
	// strangersBytes is the part of that for unlisted nodes.
	strangersBytes = heldBytes / 2
	// openBytes bounds the large messages that are unpacked at one time. The others wait their turn.
	openBytes  = MaxMessageBytes
	smallBytes = 16 << 10
)

// budget shares a fixed amount of memory among the links. RLPx keeps a buffer as large as
// the largest message so far, so the only way to get memory back is to end a link.
type budget struct {
	open      *semaphore.Weighted
	held      atomic.Int64
	strangers atomic.Int64 // their part of held
	brake     *brake

	mu    sync.Mutex
	links map[*Peer]int64
}

func newBudget() *budget {
	return &budget{open: semaphore.NewWeighted(openBytes), brake: newBrake(), links: map[*Peer]int64{}}
}

func (b *budget) join(p *Peer) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.links[p] = 0
}

func (b *budget) leave(p *Peer) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.count(p, -b.links[p])
	delete(b.links, p)
}

func (b *budget) count(p *Peer, bytes int64) {
	if b.held.Add(bytes); !p.listed {
		b.strangers.Add(bytes)
	}
}

// tight reports that traffic which may be lost should be.
func (b *budget) tight() bool { return b.held.Load() > heldBytes/2 }

// charge adds to what a link holds, and ends links until all fit.
func (b *budget) charge(p *Peer, bytes int) {
	b.mu.Lock()
	if _, open := b.links[p]; open {
		b.links[p] += int64(bytes)
		b.count(p, int64(bytes))
	}
	b.mu.Unlock()
	for bytes > 0 && (b.held.Load() > heldBytes || b.strangers.Load() > strangersBytes) {
		if victim := b.greediest(); victim != nil {
			log.Debug("Dropping the peer that takes the most memory", "peer", victim.Address)
			b.brake.waste(b.heldBy(victim))
			victim.Close()
		}
	}
}

func (b *budget) heldBy(p *Peer) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return int(b.links[p])
}

// greediest prefers a stranger to a listed node, unless it holds next to nothing.
func (b *budget) greediest() (victim *Peer) {
	b.mu.Lock()
	defer b.mu.Unlock()
	var most int64
	theirFault := b.strangers.Load() > strangersBytes
	for p, held := range b.links {
		if !p.listed && (theirFault || held > 4*smallBytes) {
			held += heldBytes
		}
		if held > most {
			victim, most = p, held
		}
	}
	return victim
}

// unpack waits for room to unpack a message, and returns how much it took.
func (b *budget) unpack(ctx context.Context, bytes int) (int64, error) {
	if bytes <= smallBytes {
		return 0, nil
	}
	if err := b.open.Acquire(ctx, int64(bytes)); err != nil {
		return 0, err
	}
	return int64(bytes), nil
}
