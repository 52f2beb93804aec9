package pool

import (
	"bytes"
	"cmp"
	"container/heap"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"wattmesh/node/internal/signed"
)

// Get returns a waiting transaction, whose sender is already recovered, or nil.
func (p *Pool) Get(hash common.Hash) *signed.Tx {
	p.mu.Lock()
	defer p.mu.Unlock()
	if e := p.waiting.byHash(hash); e != nil {
		return e.tx
	}
	return nil
}

// Find returns a waiting transaction, or nil, for each id.
func (p *Pool) Find(ids []ID) signed.Txs {
	txs := make(signed.Txs, len(ids))
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, id := range ids {
		if e := p.waiting.byID(id); e != nil {
			txs[i] = e.tx
		}
	}
	return txs
}

// Size counts the transactions that can run and those behind a nonce gap.
func (p *Pool) Size() (runnable, gapped int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.runnable, p.waiting.count - p.runnable
}

// Calls sums up transactions that call one function of one contract.
type Calls struct {
	Contract    common.Address
	Count       int
	First, Last time.Time // arrivals
}

// OnlyCalls sums up the transactions that can run, if all call that function of one contract. Otherwise it counts none.
func (p *Pool) OnlyCalls(selector []byte) (calls Calls) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.runnable == 0 {
		return calls
	}
	for e := range p.waiting.all() {
		if e.gapped() {
			continue
		}
		to := e.tx.To()
		if to == nil || !bytes.HasPrefix(e.tx.Data(), selector) || calls.Count > 0 && *to != calls.Contract {
			return Calls{}
		}
		if calls.Count++; calls.Count == 1 || e.arrived.Before(calls.First) {
			calls.Contract, calls.First = *to, e.arrived
		}
		if e.arrived.After(calls.Last) {
			calls.Last = e.arrived
		}
	}
	return calls
}

// NextNonce returns the nonce after an account's runnable transactions; 0 if the pool has none of its.
func (p *Pool) NextNonce(address common.Address) uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	if s := p.senders[address]; s != nil {
		return s.next
	}
	return 0
}

// Runnable returns the oldest transactions that can run, up to a count and
// about a size, with each sender's in nonce order.
func (p *Pool) Runnable(count int, bytes uint64) signed.Txs {
	p.mu.Lock()
	defer p.mu.Unlock()
	var queue byArrival
	for _, s := range p.senders {
		if s.nonce < s.next {
			queue = append(queue, s.entries[s.nonce])
		}
	}
	heap.Init(&queue)
	var txs signed.Txs
	for size := uint64(0); len(queue) > 0 && len(txs) < count && size < bytes; {
		e := heap.Pop(&queue).(*entry)
		txs, size = append(txs, e.tx), size+e.tx.Size()
		if following := e.sender.entries[e.tx.Nonce()+1]; following != nil {
			heap.Push(&queue, following)
		}
	}
	return txs
}

// Overdue returns local transactions that arrived before a time, oldest first, up to about a size.
func (p *Pool) Overdue(before time.Time, bytes uint64) signed.Txs {
	var txs signed.Txs
	size := uint64(0)
	for _, e := range p.sorted(func(e *entry) bool { return e.local && e.arrived.Before(before) && !e.gapped() }) {
		if size >= bytes {
			break
		}
		txs, size = append(txs, e.tx), size+e.tx.Size()
	}
	return txs
}

// Cursor stands for the present, in Since.
func (p *Pool) Cursor() uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.arrivals
}

// Since lists the transactions that arrived after a cursor, whether they still wait or not, up to a count.
// It returns the next cursor, and a channel that is closed at the next arrival. If the pool no longer
// remembers all of them, it lists the newest and returns ErrForgotten too.
func (p *Pool) Since(cursor uint64, count int) (hashes []common.Hash, next uint64, more <-chan struct{}, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.arrivals-cursor > keptArrivals {
		cursor, err = p.arrivals-keptArrivals, ErrForgotten
	}
	for hashes = []common.Hash{}; cursor < p.arrivals && len(hashes) < count; cursor++ {
		hashes = append(hashes, p.arrived[cursor%keptArrivals])
	}
	if p.arrival == nil {
		p.arrival = make(chan struct{})
	}
	return hashes, cursor, p.arrival, err
}

func (p *Pool) noteArrival(hash common.Hash) {
	p.arrived[p.arrivals%keptArrivals] = hash
	if p.arrivals++; p.arrival != nil {
		close(p.arrival)
		p.arrival = nil
	}
}

func (p *Pool) sorted(keep func(*entry) bool) []*entry {
	var entries []*entry
	p.mu.Lock()
	for e := range p.waiting.all() {
		if keep(e) {
			entries = append(entries, e)
		}
	}
	p.mu.Unlock()
	slices.SortFunc(entries, func(a, b *entry) int { return cmp.Compare(a.order, b.order) })
	return entries
}

type byArrival []*entry

func (q byArrival) Len() int           { return len(q) }
func (q byArrival) Less(i, j int) bool { return q[i].order < q[j].order }
func (q byArrival) Swap(i, j int)      { q[i], q[j] = q[j], q[i] }
func (q *byArrival) Push(e any)        { *q = append(*q, e.(*entry)) }
func (q *byArrival) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}
