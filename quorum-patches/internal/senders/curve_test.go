package senders

import (
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/consensys/gnark-crypto/ecc/secp256k1"
	"github.com/consensys/gnark-crypto/ecc/secp256k1/fr"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
)

func TestATablesTermsAddUpToTheMultiple(t *testing.T) {
	_, g := secp256k1.Generators()
	half := new(big.Int).Rsh(fr.Modulus(), 1)
	scalars := []*big.Int{half, new(big.Int).Add(half, common.Big1), new(big.Int).Sub(fr.Modulus(), common.Big1)}
	chance := rand.NewChaCha8([32]byte{1})
	for bit := range uint(256) { // powers of two and runs of ones carry furthest
		power, random := new(big.Int).Lsh(common.Big1, bit), make([]byte, 32)
		chance.Read(random)
		scalars = append(scalars, power, new(big.Int).Sub(new(big.Int).Lsh(power, 1), common.Big1), new(big.Int).SetBytes(random))
	}
	for _, multiples := range []*table{newTable(g, keyWidth), generator()} {
		var groups [][]point
		for _, k := range scalars {
			groups = append(groups, multiples.appendTerms(nil, *new(fr.Element).SetBigInt(k)))
		}
		if !new(adder).sumEach(groups) {
			t.Fatal("it gave up")
		}
		for i, k := range scalars {
			x, y := crypto.S256().ScalarBaseMult(new(big.Int).Mod(k, fr.Modulus()).Bytes())
			if sum := groups[i]; len(sum) != 1 || sum[0].X.Bytes() != common.BigToHash(x) || sum[0].Y.Bytes() != common.BigToHash(y) {
				t.Fatalf("width %d: wrong for %x", multiples.width, k)
			}
		}
	}
}

func TestTheAdderGivesUpWhereAChordIsUndefined(t *testing.T) {
	p := generator().points
	var opposite point
	opposite.Neg(&p[0])
	for name, group := range map[string][]point{"equal": {p[0], p[0]}, "opposite": {p[0], opposite}, "equal later": {p[0], p[2], p[1]}} {
		if new(adder).sumEach([][]point{{p[4], p[6]}, group}) {
			t.Errorf("%s points were added", name)
		}
	}
}
