package pool

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/signed"
)

// Refusals of an account rather than of a transaction.
var (
	ErrNotPermitted = errors.New("account is not permitted")
	ErrQuota        = errors.New("account is over its quota")
)

// Quota is one account's share of a chain whose gas is free. A zero lifts that limit.
type Quota struct {
	Waiting, WaitingBytes uint64
	// Rates a second. An account may save up burstSeconds of each.
	Transactions, Bytes, Gas uint64
}

// DefaultQuota is several times what a simulated market asks of a home or of the aggregator.
var DefaultQuota = Quota{Waiting: 4096, WaitingBytes: 8 << 20, Transactions: 1000, Bytes: 1 << 20, Gas: 200_000_000}

const burstSeconds = 30

// meter holds, for each rate, the time by which the account's use so far is paid off.
type meter struct{ transactions, bytes, gas time.Time }

func spend(paidOff *time.Time, now time.Time, amount, rate uint64) {
	if rate == 0 {
		return
	}
	if paidOff.Before(now) {
		*paidOff = now
	}
	const day = 24 * 60 * 60 // keeps the duration from overflowing
	*paidOff = paidOff.Add(time.Duration(min(float64(amount)/float64(rate), day) * float64(time.Second)))
}

// overdraft is how long the account must wait.
func overdraft(paidOff, now time.Time) time.Duration {
	if paidOff.IsZero() {
		return 0
	}
	return paidOff.Sub(now.Add(burstSeconds * time.Second))
}

// check never refuses an account's next nonce for lack of room, or its later ones could block it for good.
func (q Quota) check(s *sender, m meter, tx *signed.Tx, ahead uint64, now time.Time) error {
	if q.Waiting > 0 && ahead >= q.Waiting || q.WaitingBytes > 0 && ahead > 0 && s.bytes+tx.Size() > q.WaitingBytes {
		return fmt.Errorf("%w of waiting transactions; send this one again after the next block", ErrQuota)
	}
	for _, rate := range []struct {
		paidOff time.Time
		limit   uint64
		unit    string
	}{{m.transactions, q.Transactions, "transactions"}, {m.bytes, q.Bytes, "bytes"}, {m.gas, q.Gas, "gas"}} {
		if wait := overdraft(rate.paidOff, now); wait > 0 {
			return fmt.Errorf("%w of %d %s a second; send again in %.1f s", ErrQuota, rate.limit, rate.unit, wait.Seconds())
		}
	}
	return nil
}

func (p *Pool) chargeArrival(from common.Address, m meter, tx *signed.Tx, now time.Time) {
	spend(&m.transactions, now, 1, p.limits.Quota.Transactions)
	spend(&m.bytes, now, tx.Size(), p.limits.Quota.Bytes)
	p.keepMeter(from, m)
}

func (p *Pool) keepMeter(address common.Address, m meter) {
	if m != (meter{}) {
		p.meters[address] = m
	}
}

// ChargeGas must come before a block's Advance. Gas counts as used, not as declared, so it is known only
// now, and an account that overdraws loses its waiting transactions. Transactions that
// were never in this pool are free, or catching up would put every account in debt.
func (p *Pool) ChargeGas(block *chain.Record, now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	overdrawn := map[*sender]bool{}
	for _, receipt := range block.Receipts {
		if e := p.waiting.byHash(receipt.TxHash); e != nil {
			m := p.meters[e.sender.address]
			spend(&m.gas, now, receipt.GasUsed, p.limits.Quota.Gas)
			p.keepMeter(e.sender.address, m)
			if overdraft(m.gas, now) > 0 {
				overdrawn[e.sender] = true
			}
		}
	}
	for s := range overdrawn {
		p.evict(s)
	}
}

func (p *Pool) evict(s *sender) {
	for _, e := range s.entries {
		p.remove(e)
	}
}

func (p *Pool) forgetPaidMeters(now time.Time) {
	maps.DeleteFunc(p.meters, func(_ common.Address, m meter) bool {
		return m.transactions.Before(now) && m.bytes.Before(now) && m.gas.Before(now)
	})
}

func (p *Pool) checkPermission(from common.Address) error {
	permitted, err := p.chain.MayTransact(from)
	if err == nil && !permitted {
		return fmt.Errorf("%w: ask the community's operator to admit %s", ErrNotPermitted, from)
	}
	return err
}

// EvictUnpermitted removes the transactions of accounts that have lost their permission. Peers refuse them by now.
func (p *Pool) EvictUnpermitted() {
	p.mu.Lock()
	senders := slices.Collect(maps.Values(p.senders))
	p.mu.Unlock()
	for _, s := range senders {
		if errors.Is(p.checkPermission(s.address), ErrNotPermitted) {
			p.mu.Lock()
			p.evict(s)
			p.mu.Unlock()
		}
	}
}
