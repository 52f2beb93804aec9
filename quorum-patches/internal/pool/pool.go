// Package pool holds transactions until they are in a block. Gas is free, so
// they are served in order of arrival, each sender's in nonce order.
package pool

import (
	"errors"
	"fmt"
	"math/big"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/internal/signed"
)

// Refusals, in the words that Ethereum clients look for.
var (
	ErrAlreadyKnown = errors.New("already known")
	ErrUnderpriced  = errors.New("replacement transaction underpriced")
	ErrFull         = errors.New("txpool is full")
)

// ErrForgotten means that a reader of the arrivals has fallen too far behind.
var ErrForgotten = fmt.Errorf("more than %d transactions have arrived unread", keptArrivals)

const (
	keptArrivals = 32768
	entryBytes   = 650 // for a transaction's fields and its places in the tables, with room to spare
)

// Limits bounds the pool's memory.
type Limits struct {
	Count      int
	Bytes      uint64 // of memory
	NonceAhead uint64 // how far past its account's nonce a transaction may be
	Quota      Quota
}

// DefaultLimits lets the pool hold about 20 full blocks.
var DefaultLimits = Limits{Count: 32768, Bytes: 16 << 20, NonceAhead: 16384}

// gapLifetime is how long a transaction may wait for a missing earlier nonce.
const gapLifetime = 10 * time.Minute

type entry struct {
	tx      *signed.Tx
	hash    common.Hash
	twin    *entry // see index
	sender  *sender
	order   uint64
	arrived time.Time
	local   bool
}

// sender's transactions from nonce up to, but without, next can run; the rest wait behind a gap.
type sender struct {
	address     common.Address
	nonce, next uint64
	entries     map[uint64]*entry
	bytes       uint64
}

// Pool is safe for concurrent use.
type Pool struct {
	chain  Chain
	limits Limits
	wake   chan struct{}

	mu       sync.Mutex
	senders  map[common.Address]*sender
	waiting  index
	meters   map[common.Address]meter
	bytes    uint64
	runnable int
	arrivals uint64
	arrived  [keptArrivals]common.Hash // a ring
	arrival  chan struct{}             // nil while nobody waits for one
}

// New returns an empty pool.
func New(chain Chain, limits Limits) *Pool {
	return &Pool{
		chain: chain, limits: limits, wake: make(chan struct{}, 1),
		senders: map[common.Address]*sender{}, waiting: index{newest: map[uint64]*entry{}},
		meters: map[common.Address]meter{},
	}
}

// Wake signals that more transactions can run.
func (p *Pool) Wake() <-chan struct{} { return p.wake }

// Add admits a transaction. A local one came from a client, so this node answers for spreading it.
func (p *Pool) Add(tx *signed.Tx, local bool) error {
	if p.Get(tx.Hash()) != nil {
		return ErrAlreadyKnown
	}
	from, err := p.check(tx)
	if err == nil {
		err = p.checkPermission(from)
	}
	if err == nil {
		err = p.chain.CheckWeight(tx, local)
	}
	if err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.waiting.byHash(tx.Hash()) != nil {
		return ErrAlreadyKnown
	}
	// Read under the lock: a block committed later is then always followed by its Advance.
	account, err := p.chain.Account(from)
	if err != nil {
		return err
	}
	if err := p.checkAccount(tx, account); err != nil {
		return err
	}
	s := p.senders[from]
	if s == nil {
		s = &sender{address: from, nonce: account.Nonce, next: account.Nonce, entries: map[uint64]*entry{}}
	}
	old := s.entries[tx.Nonce()]
	if old != nil && !outbids(tx, old.tx) {
		return fmt.Errorf("%w: nonce %d is taken by %s", ErrUnderpriced, tx.Nonce(), old.tx.Hash())
	}
	now, m := time.Now(), p.meters[from]
	if err := p.limits.Quota.check(s, m, tx, tx.Nonce()-account.Nonce, now); err != nil {
		return err
	}
	if !p.makeRoom(tx, tx.Nonce() <= s.next) {
		return ErrFull
	}
	if old != nil {
		p.remove(old)
	}
	p.noteArrival(tx.Hash())
	e := &entry{tx: tx, hash: tx.Hash(), sender: s, order: p.arrivals, arrived: now, local: local}
	p.senders[from], s.entries[tx.Nonce()] = s, e
	p.waiting.add(e)
	p.bytes += footprint(tx)
	s.bytes += tx.Size()
	p.chargeArrival(from, m, tx, now)
	p.promote(s)
	return nil
}

func outbids(tx, old *signed.Tx) bool {
	tip, oldTip := tx.TipCap(), old.TipCap()
	return tip.Gt(&oldTip)
}

func (p *Pool) checkAccount(tx *signed.Tx, account *types.StateAccount) error {
	switch {
	case tx.Nonce() < account.Nonce:
		return fmt.Errorf("%w: next nonce %d, tx nonce %d", core.ErrNonceTooLow, account.Nonce, tx.Nonce())
	case tx.Nonce()-account.Nonce >= p.limits.NonceAhead:
		return fmt.Errorf("%w: next nonce %d, tx nonce %d", core.ErrNonceTooHigh, account.Nonce, tx.Nonce())
	case common.BytesToHash(account.CodeHash) != types.EmptyCodeHash:
		return core.ErrSenderNoEOA
	case !p.affordable(tx, account):
		return fmt.Errorf("%w: balance %s, tx cost %s", core.ErrInsufficientFunds, account.Balance, p.cost(tx))
	}
	return nil
}

func (p *Pool) affordable(tx *signed.Tx, account *types.StateAccount) bool {
	return account.Balance.CmpBig(p.cost(tx)) >= 0
}

// cost leaves out the price of gas where the chain does.
func (p *Pool) cost(tx *signed.Tx) *big.Int {
	value, price := tx.Value(), tx.FeeCap()
	if p.chain.Rules().IsOsaka {
		price.Clear()
	}
	if value.IsZero() && price.IsZero() {
		return common.Big0
	}
	cost := new(big.Int).SetUint64(tx.Gas())
	return cost.Add(cost.Mul(cost, price.ToBig()), value.ToBig())
}

// footprint is the memory that a waiting transaction counts as.
func footprint(tx *signed.Tx) uint64 { return tx.Size() + entryBytes }

// makeRoom lets a transaction that can run push out those behind a gap, which could otherwise clog the pool.
func (p *Pool) makeRoom(tx *signed.Tx, runnable bool) bool {
	fits := func() bool { return p.waiting.count < p.limits.Count && p.bytes+footprint(tx) <= p.limits.Bytes }
	if !fits() && runnable && p.waiting.count > p.runnable {
		for e := range p.waiting.all() {
			if e.gapped() {
				if p.remove(e); fits() {
					break
				}
			}
		}
	}
	return fits()
}

func (e *entry) gapped() bool { return e.tx.Nonce() >= e.sender.next }

func (p *Pool) promote(s *sender) {
	if s.entries[s.next] == nil {
		return
	}
	for s.entries[s.next] != nil {
		s.next++
		p.runnable++
	}
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

// remove takes an entry out. If it could run, the sender's later ones now wait behind a gap.
func (p *Pool) remove(e *entry) {
	s, nonce := e.sender, e.tx.Nonce()
	if s.nonce <= nonce && nonce < s.next {
		p.runnable -= int(s.next - nonce)
		s.next = nonce
	}
	delete(s.entries, nonce)
	p.waiting.remove(e)
	p.bytes -= footprint(e.tx)
	s.bytes -= e.tx.Size()
	if len(s.entries) == 0 {
		delete(p.senders, s.address)
	}
}

// Advance forgets what a new head has made obsolete, given the senders of its transactions.
func (p *Pool) Advance(senders []common.Address) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	done := map[*sender]bool{}
	for _, address := range senders {
		s := p.senders[address]
		if s == nil || done[s] {
			continue
		}
		done[s] = true
		account, err := p.chain.Account(address)
		if err != nil {
			return err
		}
		first := s.nonce
		p.runnable -= int(min(s.next, account.Nonce) - first)
		s.nonce, s.next = account.Nonce, max(s.next, account.Nonce)
		for nonce := first; nonce < account.Nonce; nonce++ {
			if e := s.entries[nonce]; e != nil {
				p.remove(e)
			}
		}
		// Every node must drop this by itself, or it would wait for a block that no leader can build.
		if e := s.entries[s.nonce]; e != nil && !p.affordable(e.tx, account) {
			p.remove(e)
		}
		p.promote(s)
	}
	return nil
}

// Drop removes transactions that turned out not to run.
func (p *Pool) Drop(txs signed.Txs) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, tx := range txs {
		if e := p.waiting.byHash(tx.Hash()); e != nil {
			p.remove(e)
		}
	}
}

// Expire removes transactions that have waited too long for a missing nonce.
func (p *Pool) Expire(now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.forgetPaidMeters(now)
	if p.waiting.count == p.runnable {
		return
	}
	for e := range p.waiting.all() {
		if e.gapped() && now.Sub(e.arrived) > gapLifetime {
			p.remove(e)
		}
	}
}
