package senders

import (
	"math/big"
	"runtime"
	"sync"

	"github.com/consensys/gnark-crypto/ecc/secp256k1"
	"github.com/consensys/gnark-crypto/ecc/secp256k1/fr"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
)

// Widths of the tables' digits. A key's table takes 32 KiB, and the generator's 832 KiB.
const keyWidth, generatorWidth = 4, 10

var generator = sync.OnceValue(func() *table {
	_, g := secp256k1.Generators()
	return newTable(g, generatorWidth)
})

// signature is a transaction's, with what it signs.
type signature struct {
	digest common.Hash
	r, s   [32]byte
	odd    byte // the parity of the y whose x is r
}

// signatureOf returns false for all that the signer would refuse before it recovers a key.
func signatureOf(signer types.Signer, tx *types.Transaction) (sig signature, ok bool) {
	v, r, s := tx.RawSignatureValues()
	if tx.Type() > types.DynamicFeeTxType || !tx.Protected() || tx.ChainId().Cmp(signer.ChainID()) != 0 {
		return sig, false
	}
	if tx.Type() == types.LegacyTxType { // EIP-155: v is 2·chain id + 35 + the parity
		offset := new(big.Int).Lsh(signer.ChainID(), 1)
		v = offset.Sub(v, offset.Add(offset, big.NewInt(35)))
	}
	if v.Sign() < 0 || v.BitLen() > 1 || !crypto.ValidateSignatureValues(byte(v.Uint64()), r, s, true) {
		return sig, false
	}
	sig.digest, sig.odd = signer.Hash(tx), byte(v.Uint64())
	r.FillBytes(sig.r[:])
	s.FillBytes(sig.s[:])
	return sig, true
}

// recoverKey takes the slow way to the signer's public key.
func (sig signature) recoverKey() (key point, err error) {
	public, err := crypto.Ecrecover(sig.digest[:], append(append(sig.r[:], sig.s[:]...), sig.odd))
	if err == nil {
		key.X.SetBytes(public[1:33])
		key.Y.SetBytes(public[33:])
	}
	return key, err
}

// claim says that a key made a signature.
type claim struct {
	signature
	key *table
}

// verifier holds the room for one batch.
type verifier struct {
	adder
	terms []point
}

// verifiers lets as many batches run at once as there are cores to use, and no more take room.
var verifiers = sync.OnceValue(func() chan *verifier {
	free := make(chan *verifier, runtime.GOMAXPROCS(0))
	for range cap(free) {
		free <- new(verifier)
	}
	return free
})

// verify reports which claims are proved. For a key Q it computes R = (digest·G + r·Q)/s, as ECDSA does.
// If R has r as its x and the stated parity, then recovery, which solves the same equation for Q, gives that key.
func verify(claims []claim) []bool {
	v := <-verifiers()
	defer func() { verifiers() <- v }()
	divisors, groups := make([]fr.Element, len(claims)), make([][]point, len(claims))
	for i := range claims {
		divisors[i].SetBytes(claims[i].s[:])
	}
	v.terms = v.terms[:0]
	for i, inverse := range fr.BatchInvert(divisors) {
		var digest, r fr.Element
		first := len(v.terms)
		v.terms = generator().appendTerms(v.terms, *digest.SetBytes(claims[i].digest[:]).Mul(&digest, &inverse))
		v.terms = claims[i].key.appendTerms(v.terms, *r.SetBytes(claims[i].r[:]).Mul(&r, &inverse))
		groups[i] = v.terms[first:]
	}
	proved := make([]bool, len(claims))
	if !v.sumEach(groups) {
		return proved
	}
	for i, sum := range groups {
		proved[i] = len(sum) == 1 && sum[0].X.Bytes() == claims[i].r && byte(sum[0].Y.Bits()[0]&1) == claims[i].odd
	}
	return proved
}
