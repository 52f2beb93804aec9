// Package testnet makes chains, accounts and networks on loopback for the tests of other packages.
package testnet

import (
	"bytes"
	"crypto/ecdsa"
	"fmt"
	"math/big"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/signed"
	"wattmesh/node/internal/signed/signedtest"
)

// ChainID is the id of every test chain.
const ChainID = 1337

// Contracts in every test genesis.
var (
	// Recorder stores the first word of its input in slot 0, logs it as a topic and returns the old
	// value. It reverts with the data 0xdead on the word 0, and self-destructs on no input at all.
	Recorder = common.HexToAddress("0x1000")
	// Burner loops until its gas is gone.
	Burner = common.HexToAddress("0x2000")
	// Registry stores an input of one word. Of any other, it says whether the word after the selector is that one.
	Registry = common.HexToAddress("0x3000")
)

const (
	recorderCode = "36600657" + "33ff" + // no input: SELFDESTRUCT
		"5b5f3580601757" + "61dead5f52" + "6002601efd" + // zero: REVERT
		"5b5f545f52" + "805f55" + "5f5fa1" + "60205ff3" // keep the old value, SSTORE, LOG1, RETURN
	burnerCode   = "5b5f56"
	registryCode = "36602014601357" + "6004355f54145f5260205ff3" + "5b5f355f55"
)

// Must stops the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Account is a key that counts its nonces.
type Account struct {
	Key     *ecdsa.PrivateKey
	Address common.Address
	Nonce   uint64
}

func account(seed string) *Account {
	key := crypto.ToECDSAUnsafe(crypto.Keccak256([]byte(seed)))
	return &Account{Key: key, Address: crypto.PubkeyToAddress(key.PublicKey)}
}

// Home returns the i-th account that is absent from the genesis.
func Home(i int) *Account { return account(fmt.Sprint("home", i)) }

// Rich returns the account that starts with 1,000,000 wei.
func Rich() *Account { return account("rich") }

// Sign signs any transaction for the test chain.
func (a *Account) Sign(tx types.TxData) *signed.Tx {
	return signedtest.Sign(a.Key, ChainID, tx)
}

// Next returns a free transaction with the next nonce, declaring far more gas than most use.
func (a *Account) Next(to common.Address, data []byte) *signed.Tx {
	a.Nonce++
	return a.Sign(&types.LegacyTx{Nonce: a.Nonce - 1, To: &to, Gas: 500_000_000, Data: data})
}

// Word is a number as EVM input.
func Word(value int64) []byte { return common.BigToHash(big.NewInt(value)).Bytes() }

// GenesisJSON is a genesis file in GoQuorum's form.
func GenesisJSON(timeoutSeconds int, validators ...common.Address) []byte {
	extra, _ := rlp.EncodeToBytes([]any{[32]byte{}, validators, []any{}, uint(0), []any{}})
	return fmt.Appendf(nil, `{
		"config": {"chainId": %d, "berlinBlock": 0, "isQuorum": true, "qbft": {"epochlength": 30000, "requesttimeoutseconds": %d}},
		"extraData": "0x%x", "gasLimit": "0x77359400", "difficulty": "0x1",
		"alloc": {
			"%s": {"balance": "1000000"},
			"%s": {"balance": "0", "code": "0x%s", "storage": {"0x07": "0x07"}},
			"%s": {"balance": "0", "code": "0x%s"},
			"%s": {"balance": "0", "code": "0x%s"}
		}}`, ChainID, timeoutSeconds, extra, Rich().Address, Recorder, recorderCode, Burner, burnerCode, Registry, registryCode)
}

// Init makes a data directory from a genesis file.
func Init(t testing.TB, genesisJSON []byte) (datadir string) {
	genesis, err := chain.ParseGenesis(genesisJSON)
	Must(t, err)
	datadir = t.TempDir()
	Must(t, chain.Init(datadir, genesis))
	return datadir
}

// Builder is the only validator of a chain from NewChain.
var Builder = common.Address{0xb1}

// NewChain opens a fresh chain without a node.
func NewChain(t testing.TB) *chain.Chain {
	c, err := chain.Open(Init(t, GenesisJSON(1, Builder)))
	Must(t, err)
	t.Cleanup(func() { Must(t, c.Close()) })
	return c
}

// Append commits a block of exactly these transactions to a chain from NewChain.
func Append(t testing.TB, c *chain.Chain, txs ...*signed.Tx) *chain.Record {
	t.Helper()
	built, _, err := c.Build(Builder, time.Now(), nil, txs)
	Must(t, err)
	if len(built.Receipts) != len(txs) {
		t.Fatalf("the block holds %d of %d transactions", len(built.Receipts), len(txs))
	}
	Must(t, c.Commit(built, &ibft.Certificate{}))
	return built.Record
}

// Eventually waits for a condition, long enough for a loaded machine.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// Permitting adds permissions to a genesis file: for the account, and for the one in slot 0 of Registry.
func Permitting(genesisJSON []byte, account common.Address) []byte {
	return bytes.Replace(genesisJSON, []byte(`"qbft"`),
		fmt.Appendf(nil, `"permissions": {"accounts": ["%s"], "registry": "%s"}, "qbft"`, account, Registry), 1)
}
