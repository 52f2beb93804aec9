package senders

import (
	"crypto/ecdsa"
	"fmt"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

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

// signed takes each type of transaction in turn.
func signed(by types.Signer, key *ecdsa.PrivateKey, nonce uint64) *types.Transaction {
	return types.MustSignNewTx(key, by, []types.TxData{
		&types.LegacyTx{Nonce: nonce}, &types.AccessListTx{Nonce: nonce}, &types.DynamicFeeTx{Nonce: nonce},
	}[nonce%3])
}

// received is a copy that has no sender cached.
func received(t testing.TB, tx *types.Transaction) *types.Transaction {
	raw, err := tx.MarshalBinary()
	fresh := new(types.Transaction)
	if err != nil || fresh.UnmarshalBinary(raw) != nil {
		t.Fatal("the transaction does not survive its encoding")
	}
	return fresh
}

func knowing(keys ...*ecdsa.PrivateKey) *Keys {
	k := New(signer)
	for _, key := range keys {
		teach(k, key)
	}
	return k
}

func teach(k *Keys, key *ecdsa.PrivateKey) {
	for tx, i := signed(signer, key, 0), 0; i < learnAfter; i++ {
		k.Note(tx)
	}
}

func knows(k *Keys, key *ecdsa.PrivateKey) bool {
	return k.Verify(types.Transactions{signed(signer, key, 1)}, hintOf(key)) == 1
}

func TestEveryHonestSignatureIsProved(t *testing.T) {
	k := New(signer)
	var txs types.Transactions
	var from []common.Address
	for i := range 40 {
		teach(k, account(i))
		for nonce := range uint64(50) {
			txs, from = append(txs, signed(signer, account(i), nonce)), append(from, addressOf(account(i)))
		}
	}
	hints := k.Hints(txs)
	for i := range txs {
		txs[i] = received(t, txs[i])
	}
	if got := k.Verify(txs, hints); got != len(txs) {
		t.Fatalf("%d of %d are proved", got, len(txs))
	}
	for i, tx := range txs {
		if got, err := types.Sender(signer, tx); got != from[i] {
			t.Fatalf("transaction %d is from %s (%v), want %s", i, got, err, from[i])
		}
	}
}

// resigned has the same content as a signed transaction, with other signature values.
func resigned(tx *types.Transaction, v, r, s *big.Int) *types.Transaction {
	return types.NewTx([]types.TxData{
		&types.LegacyTx{Nonce: tx.Nonce(), V: v, R: r, S: s},
		&types.AccessListTx{ChainID: tx.ChainId(), Nonce: tx.Nonce(), V: v, R: r, S: s},
		&types.DynamicFeeTx{ChainID: tx.ChainId(), Nonce: tx.Nonce(), V: v, R: r, S: s},
	}[tx.Type()])
}

func TestNoChangedSignatureIsProved(t *testing.T) {
	key, order := account(0), crypto.S256().Params().N
	k, chance := knowing(key, account(1)), rand.New(rand.NewPCG(1, 2))
	flipped := func(n *big.Int) *big.Int {
		return new(big.Int).Xor(n, new(big.Int).Lsh(common.Big1, chance.UintN(256)))
	}
	for nonce := range uint64(60) {
		tx := signed(signer, key, nonce)
		v, r, s := tx.RawSignatureValues()
		otherV := new(big.Int).Xor(v, common.Big1)
		if tx.Type() == types.LegacyTxType {
			otherV.Sub(big.NewInt(2*(2*1337+35)+1), v)
		}
		if k.Verify(types.Transactions{resigned(tx, v, r, s)}, hintOf(key)) != 1 {
			t.Fatal("the unchanged signature is not proved")
		}
		for name, changed := range map[string]*types.Transaction{
			"another parity":   resigned(tx, otherV, r, s),
			"its mirror image": resigned(tx, otherV, r, new(big.Int).Sub(order, s)), // valid in plain ECDSA
			"a larger v":       resigned(tx, new(big.Int).Add(v, big.NewInt(256)), r, s),
			"a bit of r":       resigned(tx, v, flipped(r), s),
			"a bit of s":       resigned(tx, v, r, flipped(s)),
			"r past the order": resigned(tx, v, new(big.Int).Add(r, order), s),
			"s past the order": resigned(tx, v, r, new(big.Int).Add(s, order)),
			"zeros":            resigned(tx, v, common.Big0, common.Big0),
			"other content":    resigned(signed(signer, key, nonce+3), v, r, s),
			"another key":      signed(signer, account(1), nonce),
			"another chain":    signed(types.NewLondonSigner(common.Big2), key, nonce),
			"no chain":         signed(types.HomesteadSigner{}, key, 3*nonce),
		} {
			honest := signed(signer, key, nonce+1)
			if got := k.Verify(types.Transactions{changed, honest}, slices.Repeat(hintOf(key), 2)); got != 1 {
				t.Fatalf("%s: %d are proved, want only the honest one", name, got)
			}
			if from, _ := types.Sender(signer, changed); from == addressOf(key) && name != "no chain" {
				t.Fatalf("%s: it passes for the key's", name)
			}
		}
	}
}

func TestABusyKeyKeepsItsPlaceAndAnIdleOneGivesItUp(t *testing.T) {
	k, newcomer := New(signer), account(-1)
	if k.Note(signed(signer, account(0), 0)); knows(k, account(0)) {
		t.Error("one transaction has earned a table")
	}
	var busy types.Transactions
	for i := 0; k.known.Len() < maxKeys; i++ {
		teach(k, account(i))
		busy = append(busy, signed(signer, account(i), 0))
	}
	keepBusy := func(txs types.Transactions) {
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
	k := New(signer)
	var txs types.Transactions
	for i := range 192 {
		teach(k, account(i))
		txs = append(txs, signed(signer, account(i), 0))
	}
	hints := k.Hints(txs)
	b.Run("recovered", func(b *testing.B) {
		for i := 0; b.Loop(); i++ {
			signer.Sender(txs[i%len(txs)])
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
