package pool_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/pool"
	"wattmesh/node/internal/signed"
	. "wattmesh/node/internal/testnet"
)

func limited(c *chain.Chain, quota pool.Quota) *pool.Pool {
	limits := pool.DefaultLimits
	limits.Quota = quota
	return pool.New(c, limits)
}

func wantRefusal(t *testing.T, err, want error, text string) {
	t.Helper()
	if !errors.Is(err, want) || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want %q", err, text)
	}
}

func TestEachQuotaStopsOneAccountAndNoOther(t *testing.T) {
	for says, quota := range map[string]pool.Quota{
		"quota of waiting": {Waiting: 30}, "of waiting": {WaitingBytes: 30 * 1100},
		"quota of 1 transactions": {Transactions: 1}, "quota of 1100 bytes": {Bytes: 1100},
	} {
		p, home := limited(NewChain(t), quota), Home(0)
		var err error
		for err == nil && home.Nonce < 200 {
			err = p.Add(home.Next(Builder, make([]byte, 1000)), home.Nonce%2 == 0)
		}
		if wantRefusal(t, err, pool.ErrQuota, says); home.Nonce < 30 {
			t.Errorf("%+v stopped after %d", quota, home.Nonce)
		}
		Must(t, p.Add(free(Home(1), 0), true))
	}
}

func TestAFullQuotaStillTakesTheMissingNonce(t *testing.T) {
	home := Home(0)
	p := limited(NewChain(t), pool.Quota{Waiting: 3, WaitingBytes: 2*free(home, 1).Size() + 2})
	Must(t, errors.Join(p.Add(free(home, 1), true), p.Add(free(home, 2), true), p.Add(free(home, 0), true)))
	wantSize(t, p, 3, 0)
}

func TestGasCountsAsUsedAndIsPaidOffByTime(t *testing.T) {
	c, home := NewChain(t), Home(0)
	p := limited(c, pool.Quota{Gas: 10_000})
	mine := func(tx *signed.Tx, when time.Time) {
		Must(t, p.Add(tx, true))
		record := Append(t, c, tx)
		p.ChargeGas(record, when)
		Must(t, p.Advance(record.Senders))
	}
	burn := func(nonce uint64) *signed.Tx {
		return home.Sign(&types.LegacyTx{Nonce: nonce, To: &Burner, Gas: 10_000_000})
	}
	mine(burn(0), time.Now().Add(-time.Hour))
	home.Nonce = 1
	mine(home.Next(Builder, nil), time.Now()) // declares 500 million
	Must(t, p.Add(burn(3), true))
	mine(burn(2), time.Now())
	wantSize(t, p, 0, 0)
	p.Expire(time.Now())
	wantRefusal(t, p.Add(burn(3), true), pool.ErrQuota, "gas")
}

func TestTheRegistryAtTheHeadDecides(t *testing.T) {
	aggregator, home := Home(0), Home(1)
	c, err := chain.Open(Init(t, Permitting(GenesisJSON(1, Builder), aggregator.Address)))
	Must(t, err)
	defer c.Close()
	p := pool.New(c, pool.DefaultLimits)
	Must(t, p.Add(free(aggregator, 5), true))
	wantRefusal(t, p.Add(free(home, 0), false), pool.ErrNotPermitted, "not permitted")
	Append(t, c, aggregator.Next(Registry, common.LeftPadBytes(home.Address[:], 32)))
	Must(t, p.Add(free(home, 0), false))
	p.EvictUnpermitted()
	wantSize(t, p, 1, 1)
	Append(t, c, aggregator.Next(Registry, Word(1)))
	p.EvictUnpermitted()
	wantSize(t, p, 0, 1)
}

func TestMistakesInPermissionsAreRefused(t *testing.T) {
	plain := GenesisJSON(1, Builder)
	for _, section := range []string{`{}`, `null`, `[]`, `{"account": []}`, `{"accounts": ["0x12"]}`, `{"registry": 5}`} {
		_, err := chain.ParseGenesis(bytes.Replace(plain, []byte(`"qbft"`), []byte(`"permissions": `+section+`, "qbft"`), 1))
		if err == nil || !strings.Contains(err.Error(), "config.permissions") {
			t.Errorf("%s: %v", section, err)
		}
	}
	permitting, err := chain.ParseGenesis(Permitting(plain, Builder))
	Must(t, err)
	if err := chain.Init(Init(t, plain), permitting); !errors.Is(err, chain.ErrOtherGenesis) {
		t.Errorf("permissions that would not take effect: %v", err)
	}
}
