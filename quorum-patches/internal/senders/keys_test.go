package senders

import (
	"crypto/ecdsa"
	"fmt"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"wattmesh/node/internal/signed"
	"wattmesh/node/internal/signed/signedtest"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
)

var signer = types.NewLondonSigner(big.NewInt(1337))

func account(i int) *ecdsa.PrivateKey {
	return crypto.ToECDSAUnsafe(crypto.Keccak256(fmt.Append(nil, i)))
}

func addressOf(key *ecdsa.PrivateKey) common.Address { return crypto.PubkeyToAddress(key.PublicKey) }

func hintOf(key *ecdsa.PrivateKey) []byte { return addressOf(key).Bytes()[:hintBytes] }

// made takes each type of transaction in turn.
func made(by types.Signer, key *ecdsa.PrivateKey, nonce uint64) *signed.Tx {
	return signedtest.Received(types.MustSignNewTx(key, by, []types.TxData{
		&types.LegacyTx{Nonce: nonce}, &types.AccessListTx{Nonce: nonce}, &types.DynamicFeeTx{Nonce: nonce},
	}[nonce%3]))
}

func knowing(keys ...*ecdsa.PrivateKey) *Keys {
	k := New(1337)
	for _, key := range keys {
		teach(k, key)
	}
	return k
}

func teach(k *Keys, key *ecdsa.PrivateKey) {
	for tx, i := made(signer, key, 0), 0; i < learnAfter; i++ {
		k.Note(tx)
	}
}

func knows(k *Keys, key *ecdsa.PrivateKey) bool {
	return k.Verify(signed.Txs{made(signer, key, 1)}, hintOf(key)) == 1
}

func TestEveryHonestSignatureIsProved(t *testing.T) {
	k := New(1337)
	var txs signed.Txs
	var from []common.Address
	for i := range 40 {
		teach(k, account(i))
		for nonce := range uint64(50) {
			txs, from = append(txs, made(signer, account(i), nonce)), append(from, addressOf(account(i)))
		}
	}
	hints := k.Hints(txs)
	for i := range txs {
		txs[i] = signedtest.Received(txs[i].Decoded()) // without its sender
	}
	if got := k.Verify(txs, hints); got != len(txs) {
		t.Fatalf("%d of %d are proved", got, len(txs))
	}
	for i, tx := range txs {
		if got, err := tx.Sender(1337); got != from[i] {
			t.Fatalf("transaction %d is from %s (%v), want %s", i, got, err, from[i])
		}
	}
}

// resigned has the same content as a signed transaction, with other signature values.
func resigned(original *signed.Tx, v, r, s *big.Int) *signed.Tx {
	tx := original.Decoded()
	return signedtest.Received(types.NewTx([]types.TxData{
		&types.LegacyTx{Nonce: tx.Nonce(), V: v, R: r, S: s},
		&types.AccessListTx{ChainID: tx.ChainId(), Nonce: tx.Nonce(), V: v, R: r, S: s},
		&types.DynamicFeeTx{ChainID: tx.ChainId(), Nonce: tx.Nonce(), V: v, R: r, S: s},
	}[tx.Type()]))
}

func TestNoChangedSignatureIsProved(t *testing.T) {
	key, order := account(0), crypto.S256().Params().N
	k, chance := knowing(key, account(1)), rand.New(rand.NewPCG(1, 2))
	flipped := func(n *big.Int) *big.Int {
		return new(big.Int).Xor(n, new(big.Int).Lsh(common.Big1, chance.UintN(256)))
	}
	for nonce := range uint64(60) {
		tx := made(signer, key, nonce)
		v, r, s := tx.Decoded().RawSignatureValues()
		otherV := new(big.Int).Xor(v, common.Big1)
		if tx.Type() == types.LegacyTxType {
			otherV.Sub(big.NewInt(2*(2*1337+35)+1), v)
		}
		if k.Verify(signed.Txs{resigned(tx, v, r, s)}, hintOf(key)) != 1 {
			t.Fatal("the unchanged signature is not proved")
		}
		for name, changed := range map[string]*signed.Tx{
			"another parity":   resigned(tx, otherV, r, s),
			"its mirror image": resigned(tx, otherV, r, new(big.Int).Sub(order, s)), // valid in plain ECDSA
			"a larger v":       resigned(tx, new(big.Int).Add(v, big.NewInt(256)), r, s),
			"a bit of r":       resigned(tx, v, flipped(r), s),
			"a bit of s":       resigned(tx, v, r, flipped(s)),
			"r at the order":   resigned(tx, v, order, s),
			"s at the order":   resigned(tx, v, r, order),
			"zeros":            resigned(tx, v, common.Big0, common.Big0),
			"other content":    resigned(made(signer, key, nonce+3), v, r, s),
			"another key":      made(signer, account(1), nonce),
			"another chain":    made(types.NewLondonSigner(common.Big2), key, nonce),
			"no chain":         made(types.HomesteadSigner{}, key, 3*nonce),
		} {
			honest := made(signer, key, nonce+1)
			if got := k.Verify(signed.Txs{changed, honest}, slices.Repeat(hintOf(key), 2)); got != 1 {
				t.Fatalf("%s: %d are proved, want only the honest one", name, got)
			}
			if from, _ := changed.Sender(1337); from == addressOf(key) && name != "no chain" {
				t.Fatalf("%s: it passes for the key's", name)
			}
		}
	}
}

func TestABusyKeyKeepsItsPlaceAndAnIdleOneGivesItUp(t *testing.T) {
	k, newcomer := New(1337), account(-1)
	if k.Note(made(signer, account(0), 0)); knows(k, account(0)) {
		t.Error("one transaction has earned a table")
	}
	var busy signed.Txs
	for i := 0; k.known.Len() < maxKeys; i++ {
		teach(k, account(i))
		busy = append(busy, made(signer, account(i), 0))
	}
	keepBusy := func(txs signed.Txs) {
		for _, tx := range slices.Repeat(txs, 2*staleAfter/maxKeys) {
			k.Note(tx)
		}
		teach(k, newcomer)
	}
	if keepBusy(busy); knows(k, newcomer) || !knows(k, account(0)) {
		t.Error("a busy key has lost its place")
	}
	if keepBusy(busy[1:]); !knows(k, newcomer) || knows(k, account(0)) || k.known.Len() != maxKeys {
		t.Error("an idle key has kept its place")
	}
	if k.Forget(); knows(k, newcomer) {
		t.Error("a forgotten key is known")
	}
}

func BenchmarkSender(b *testing.B) {
	k := New(1337)
	var txs signed.Txs
	for i := range 192 {
		teach(k, account(i))
		txs = append(txs, made(signer, account(i), 0))
	}
	hints := k.Hints(txs)
	b.Run("recovered", func(b *testing.B) {
		for i := 0; b.Loop(); i++ {
			sig, _ := txs[i%len(txs)].Signature(1337)
			sig.Recover()
		}
	})
	for _, size := range []int{1, MinBatch, 24} {
		b.Run(fmt.Sprint("verified by ", size), func(b *testing.B) {
			for i := 0; i < b.N; i += size {
				k.Verify(txs[i%len(txs):][:size], hints[i%len(txs)*hintBytes:])
			}
		})
	}
}
