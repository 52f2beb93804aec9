package pool_test

import (
	"errors"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/internal/pool"
	"wattmesh/node/internal/signed"
	"wattmesh/node/internal/signed/signedtest"
	. "wattmesh/node/internal/testnet"
)

func free(from *Account, nonce uint64) *signed.Tx {
	return from.Sign(&types.LegacyTx{Nonce: nonce, To: &Builder, Gas: 21000})
}

func wantSize(t *testing.T, p *pool.Pool, runnable, gapped int) {
	t.Helper()
	if r, g := p.Size(); r != runnable || g != gapped {
		t.Fatalf("%d runnable and %d gapped, want %d and %d", r, g, runnable, gapped)
	}
}

func TestRefusals(t *testing.T) {
	c, home := NewChain(t), Home(0)
	p := pool.New(c, pool.DefaultLimits)
	Append(t, c, free(home, 0))
	Must(t, p.Add(free(home, 1), true))
	plain := &types.LegacyTx{Nonce: 2, To: &Builder, Gas: 21000}
	for want, tx := range map[error]*signed.Tx{
		pool.ErrAlreadyKnown:      free(home, 1),
		core.ErrNonceTooLow:       free(home, 0),
		core.ErrNonceTooHigh:      free(home, 1<<63),
		pool.ErrUnderpriced:       home.Sign(&types.LegacyTx{Nonce: 1, To: &Builder, Gas: 22000}),
		core.ErrIntrinsicGas:      home.Sign(&types.LegacyTx{Nonce: 2, To: &Builder, Gas: 20999}),
		pool.ErrGasLimit:          home.Sign(&types.LegacyTx{Nonce: 2, To: &Builder, Gas: 3e9}),
		pool.ErrOversized:         home.Next(Builder, make([]byte, pool.MaxTxBytes)),
		core.ErrInsufficientFunds: home.Sign(&types.LegacyTx{Nonce: 2, To: &Builder, Gas: 21000, GasPrice: big.NewInt(1)}),
		core.ErrTipAboveFeeCap:    home.Sign(&types.DynamicFeeTx{Nonce: 2, To: &Builder, Gas: 21000, GasTipCap: big.NewInt(1)}),
		pool.ErrUnprotected:       signedtest.Received(types.MustSignNewTx(home.Key, types.HomesteadSigner{}, plain)),
		pool.ErrInvalidSender:     signedtest.Sign(home.Key, 1, plain),
	} {
		if err := p.Add(tx, true); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	wantSize(t, p, 1, 0)
}

func TestOrderOfArrivalWithinNonceOrder(t *testing.T) {
	p, a, b := pool.New(NewChain(t), pool.DefaultLimits), Home(0), Home(1)
	a1, b0, a0, b1 := free(a, 1), free(b, 0), free(a, 0), free(b, 1)
	for _, tx := range []*signed.Tx{a1, b0, a0, b1, free(b, 3)} {
		Must(t, p.Add(tx, false))
	}
	if got := p.Runnable(9, 1<<20); !slices.Equal(got, signed.Txs{b0, a0, a1, b1}) || p.NextNonce(b.Address) != 2 {
		t.Fatalf("got %v", got)
	}
	p.Expire(time.Now())
	wantSize(t, p, 4, 1)
	p.Expire(time.Now().Add(time.Hour))
	wantSize(t, p, 4, 0)
}

func TestGappedTransactionsCannotClogThePool(t *testing.T) {
	p := pool.New(NewChain(t), pool.Limits{Count: 2, Bytes: 1 << 20, NonceAhead: 100})
	Must(t, errors.Join(p.Add(free(Home(0), 5), false), p.Add(free(Home(0), 6), false)))
	Must(t, errors.Join(p.Add(free(Home(1), 0), false), p.Add(free(Home(1), 1), false)))
	if err := p.Add(free(Home(2), 0), false); !errors.Is(err, pool.ErrFull) {
		t.Fatal(err)
	}
	wantSize(t, p, 2, 0)
}

func TestATransactionThatCanNoLongerBePaidIsDropped(t *testing.T) {
	c, rich := NewChain(t), Rich()
	p := pool.New(c, pool.DefaultLimits)
	spend := func(nonce uint64) *signed.Tx {
		return rich.Sign(&types.LegacyTx{Nonce: nonce, To: &Builder, Gas: 21000, Value: big.NewInt(600_000)})
	}
	Must(t, errors.Join(p.Add(spend(0), true), p.Add(spend(1), true), p.Add(free(rich, 2), true)))
	Must(t, p.Advance(Append(t, c, spend(0)).Senders))
	wantSize(t, p, 0, 1)
}

func TestThePoolMatchesASimpleModel(t *testing.T) {
	c, random := NewChain(t), rand.New(rand.NewPCG(7, 7))
	p := pool.New(c, pool.DefaultLimits)
	homes, held := []*Account{Home(0), Home(1), Home(2)}, map[[2]uint64]bool{}
	for range 600 {
		i := random.Uint64N(3)
		home := homes[i]
		nonce := home.Nonce + random.Uint64N(5)
		switch random.IntN(8) {
		case 0: // a block from elsewhere, whose transaction the pool may not have
			delete(held, [2]uint64{i, home.Nonce})
			Must(t, p.Advance(Append(t, c, home.Next(Builder, nil)).Senders))
		case 1:
			delete(held, [2]uint64{i, nonce})
			p.Drop(signed.Txs{free(home, nonce)})
		default:
			if err := p.Add(free(home, nonce), false); (err != nil) != held[[2]uint64{i, nonce}] {
				t.Fatalf("add: %v", err)
			}
			held[[2]uint64{i, nonce}] = true
		}
		runnable := 0
		for i, home := range homes {
			for nonce := home.Nonce; held[[2]uint64{uint64(i), nonce}]; nonce++ {
				runnable++
			}
		}
		wantSize(t, p, runnable, len(held)-runnable)
		if got := len(p.Runnable(999, 1<<20)); got != runnable {
			t.Fatalf("%d served, want %d", got, runnable)
		}
	}
}
