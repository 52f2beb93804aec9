package senders

import (
	"slices"
	"sync"

	"github.com/consensys/gnark-crypto/ecc/secp256k1/fr"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"wattmesh/node/internal/signed"
)

// Rows in a band. A key's table takes 32 KiB, and the generator's 160 KiB.
const keyHeight, generatorHeight = 8, 11

var generator = sync.OnceValue(func() table {
	curve := crypto.S256().Params()
	x, y := common.BigToHash(curve.Gx), common.BigToHash(curve.Gy)
	return newTable(point{elementOf(x[:]), elementOf(y[:])}, generatorHeight)
})

// claim says that a key made a transaction's signature.
type claim struct {
	tx *signed.Tx
	signed.Signature
	key *key
}

// verifier holds the room for one batch.
type verifier struct {
	adder
	points []point
	groups [][]point
	totals []jacobian
}

var verifiers = sync.Pool{New: func() any { return new(verifier) }}

// verify keeps the claims that it proves. For a key Q it computes R = (digest·G + r·Q)/s, as ECDSA does.
// If R has r as its x and the stated parity, then recovery, which solves the same equation for Q, gives that key.
func verify(claims []claim) (proved []claim) {
	v := verifiers.Get().(*verifier)
	defer verifiers.Put(v)
	if v.gather(claims); !v.sumEach(v.groups) {
		return nil
	}
	v.totals = v.totals[:0]
	for sums := range slices.Chunk(v.groups, columns) {
		v.totals = append(v.totals, join(sums))
	}
	points, _ := v.divide(v.totals) // none, if it gives up
	proved = claims[:0]
	for i, p := range points {
		if p.x.bytes() == claims[i].R && byte(p.y[0]&1) == claims[i].Odd {
			proved = append(proved, claims[i])
		}
	}
	return proved
}

// gather makes a group of terms for each column of each claim's R.
func (v *verifier) gather(claims []claim) {
	divisors := make([]fr.Element, len(claims))
	for i := range claims {
		divisors[i].SetBytes(claims[i].S[:])
	}
	g := generator()
	v.points, v.groups = v.points[:0], v.groups[:0]
	for i, inverse := range fr.BatchInvert(divisors) {
		var digest, r fr.Element
		ofG := signsOf(digest.SetBytes(claims[i].Digest[:]).Mul(&digest, &inverse))
		ofKey := signsOf(r.SetBytes(claims[i].R[:]).Mul(&r, &inverse))
		terms, first := make([]term, 0, 64), len(v.points)
		for column := range columns {
			terms = claims[i].key.appendTerms(g.appendTerms(terms, ofG[column]), ofKey[column])
		}
		v.points = appendPoints(v.points, terms)
		v.groups = slices.AppendSeq(v.groups, slices.Chunk(v.points[first:], len(terms)/columns))
	}
}
