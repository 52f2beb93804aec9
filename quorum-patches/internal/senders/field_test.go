package senders

import (
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/crypto"
	"github.com/holiman/uint256"
)

func (z element) big() *big.Int { return (*uint256.Int)(&z).ToBig() }

func reduced(n *big.Int) element {
	return element(*uint256.MustFromBig(new(big.Int).Mod(n, crypto.S256().Params().P)))
}

// awkward numbers have words that carry, which random ones next to never do.
func awkward(chance *rand.Rand) (z element) {
	words := []uint64{0, 1, gap - 1, gap, 1 << 63, 1<<64 - gap - 1, 1<<64 - gap, 1<<64 - 2, 1<<64 - 1, 1<<64 - 1, chance.Uint64()}
	for i := range z {
		z[i] = words[chance.IntN(len(words))]
	}
	return reduced(z.big())
}

func checkArithmetic(t *testing.T, x, y element) {
	var product, sum, difference element
	product.mul(&x, &y)
	sum.add(&x, &y)
	difference.sub(&x, &y)
	same, negative := x, x
	same.negateIf(0)
	negative.negateIf(1)
	if product != reduced(new(big.Int).Mul(x.big(), y.big())) || sum != reduced(new(big.Int).Add(x.big(), y.big())) ||
		difference != reduced(new(big.Int).Sub(x.big(), y.big())) || same != x || x != (element{}) && negative != reduced(new(big.Int).Neg(x.big())) {
		t.Fatalf("wrong for %x and %x", x, y)
	}
}

func TestTheFieldAgreesWithBigNumbers(t *testing.T) {
	chance := rand.New(rand.NewPCG(1, 1))
	for range 50_000 {
		x, y := awkward(chance), awkward(chance)
		checkArithmetic(t, x, y)
		// An awkward product takes the rare paths of the reduction.
		if inverse := new(big.Int).ModInverse(x.big(), crypto.S256().Params().P); inverse != nil {
			checkArithmetic(t, x, reduced(inverse.Mul(inverse, y.big())))
		}
	}
}

func TestNumbersAreInvertedTogetherUnlessOneIsZero(t *testing.T) {
	numbers := []element{{2}, {1, 2, 3, 4}, reduced(big.NewInt(-1))}
	inverses := slices.Clone(numbers)
	if !new(inverter).invert(inverses) || new(inverter).invert([]element{{2}, {}}) {
		t.Fatal("it gave up at the wrong time")
	}
	for i := range numbers {
		if numbers[i].mul(&numbers[i], &inverses[i]); numbers[i] != one {
			t.Errorf("inverse %d is wrong", i)
		}
	}
}
