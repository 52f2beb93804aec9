package senders

import (
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/consensys/gnark-crypto/ecc/secp256k1/fr"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
)

// multiple is k·G, as go-ethereum computes it.
func multiple(k *big.Int) point {
	x, y := crypto.S256().ScalarBaseMult(new(big.Int).Mod(k, fr.Modulus()).Bytes())
	return point{reduced(x), reduced(y)}
}

func TestATablesTermsAddUpToTheMultiple(t *testing.T) {
	half := new(big.Int).Rsh(fr.Modulus(), 1)
	scalars := []*big.Int{half, new(big.Int).Add(half, common.Big1), new(big.Int).Sub(fr.Modulus(), common.Big1)}
	chance := rand.NewChaCha8([32]byte{1})
	for bit := range uint(256) { // powers of two and runs of ones carry furthest
		power, random := new(big.Int).Lsh(common.Big1, bit), make([]byte, 32)
		chance.Read(random)
		scalars = append(scalars, power, new(big.Int).Sub(new(big.Int).Lsh(power, 1), common.Big1), new(big.Int).SetBytes(random))
	}
	var a adder
	for _, multiples := range []table{newTable(multiple(common.Big1), keyHeight), generator()} {
		for _, k := range scalars {
			var groups [][]point
			for _, column := range signsOf(new(fr.Element).SetBigInt(k)) {
				groups = append(groups, appendPoints(nil, multiples.appendTerms(nil, column)))
			}
			if !a.sumEach(groups) {
				t.Fatal("it gave up")
			}
			if sum, ok := a.divide([]jacobian{join(groups)}); !ok || sum[0] != multiple(k) {
				t.Fatalf("%d bands: wrong for %x", len(multiples), k)
			}
		}
	}
}

func TestTheAdderGivesUpWhereAChordIsUndefined(t *testing.T) {
	p := func(k int64) point { return multiple(big.NewInt(k)) }
	for name, group := range map[string][]point{"equal": {p(1), p(1)}, "opposite": {p(1), p(-1)}, "equal later": {p(1), p(3), p(2)}} {
		if new(adder).sumEach([][]point{{p(5), p(7)}, group}) {
			t.Errorf("%s points were added", name)
		}
	}
	for _, second := range []int64{2, -2} { // the doubled first, or its opposite
		sums := [][]point{{p(5)}, {p(5)}, {p(5)}, {p(5)}, {p(5)}, {p(5)}, {p(second)}, {p(1)}}
		if _, ok := new(adder).divide([]jacobian{join(sums)}); ok {
			t.Errorf("columns of 1 and %d were joined", second)
		}
	}
}
