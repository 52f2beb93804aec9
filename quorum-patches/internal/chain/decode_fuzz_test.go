package chain

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/rules"
	"wattmesh/node/internal/signed"
	"wattmesh/node/internal/signed/signedtest"
	"wattmesh/node/internal/store"
)

func sampleGenesis(config, alloc string) []byte {
	return fmt.Appendf(nil, `{"config": {"chainId": 1, %s}, "gasLimit": "900000", "timestamp": "0x5", "extraData": "0x%x", "alloc": {%s}}`,
		config, rules.Extra{Validators: ibft.Validators{{2}, {1}}}.Encode(), alloc)
}

func FuzzGenesis(f *testing.F) {
	account := fmt.Sprintf("%q", common.Address{9}.Hex())
	f.Add(sampleGenesis(`"qbft": {"epochlength": 9}`, account+`: {"balance": "7", "nonce": "0x1", "code": "0x00", "storage": {"0x01": "0x02"}}`))
	f.Add(sampleGenesis(`"ibft": {}, "permissions": {"accounts": [`+account+`], "registry": `+account+`}`, ""))
	f.Add(sampleGenesis(`"qbft": {}`, account+`: null`))
	f.Add(sampleGenesis(`"qbft": {}`, account+`: {"balance": "-1"}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		genesis, err := ParseGenesis(data)
		if err != nil {
			return
		}
		validators := genesis.first.Validators
		if len(validators) == 0 || len(validators) > rules.MaxValidators || !slices.IsSortedFunc(validators, common.Address.Cmp) {
			t.Fatalf("validators %v", validators)
		}
		if genesis.ChainID == 0 || genesis.Epoch == 0 || genesis.TimeoutSeconds == 0 || genesis.TimeoutSeconds > maxTimeoutSeconds {
			t.Fatalf("settings %+v", genesis.Spec)
		}
		if again, err := ParseGenesis(data); err != nil || again.Spec != genesis.Spec {
			t.Fatalf("a second reading differs: %v", err)
		}
	})
}

// A damaged record gives an error, or a value that its readers can use.
func FuzzStoredRecord(f *testing.F) {
	must := func(t testing.TB, err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	genesis, err := ParseGenesis(sampleGenesis(`"qbft": {}`, ""))
	must(f, err)
	datadir := f.TempDir()
	must(f, Init(datadir, genesis))
	c, err := Open(datadir)
	must(f, err)
	f.Cleanup(func() { must(f, c.Close()) })
	key := crypto.ToECDSAUnsafe(crypto.Keccak256([]byte("home")))
	certificate := &ibft.Certificate{Signatures: make([]ibft.Signature, 2)}
	var built *Executed
	for nonce := range uint64(2) {
		logging := signedtest.Sign(key, c.ChainID, &types.LegacyTx{Nonce: nonce, Gas: 99999, Data: common.FromHex("5f5f5fa1")})
		built, _, err = c.Build(common.Address{1}, time.Unix(9, 0), &rules.Ballot{Add: true}, signed.Txs{logging})
		must(f, err)
		must(f, c.Commit(built, certificate))
	}
	must(f, c.SaveVotes(ibft.State{Round: 1, Voted: built.Block.Hash(), Lock: certificate, LockedBlock: built.Block}))
	keys := [][]byte{store.Headers.At(1), store.Bodies.At(1), store.Certificates.At(1), store.Memberships.At(1), votesKey}
	intact := make([]rlp.RawValue, len(keys))
	for i, key := range keys {
		_, err := c.db.Read(key, &intact[i])
		must(f, err)
		f.Add(uint8(i), []byte(intact[i]))
	}
	put := func(t *testing.T, key []byte, value rlp.RawValue) { must(t, c.db.Write(key, value)) }
	f.Fuzz(func(t *testing.T, which uint8, value []byte) {
		i := int(which) % len(keys)
		put(t, keys[i], value)
		defer put(t, keys[i], intact[i])
		c.recent.Purge()
		whole := bytes.Equal(value, intact[i])
		record, recordErr := c.Record(1)
		_, certificateErr := c.Certificate(1)
		_, membershipErr := c.Membership(1)
		votes, votesErr := c.LoadVotes()
		for _, err := range []error{recordErr, certificateErr, membershipErr, votesErr} {
			if whole {
				must(t, err)
			}
		}
		if whole && (len(record.Receipts[0].Logs) != 1 || votes.LockedBlock.Hash() != built.Block.Hash() || len(votes.Lock.Signatures) != 2) {
			t.Fatalf("intact records came back as %+v and %+v", record, votes)
		}
		if record != nil && len(record.Receipts) != len(record.Block.Txs) {
			t.Fatalf("%d receipts for %d transactions", len(record.Receipts), len(record.Block.Txs))
		}
	})
}
