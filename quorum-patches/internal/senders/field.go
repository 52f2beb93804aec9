package senders

import (
	"math/big"
	"math/bits"

	"github.com/holiman/uint256"
)

// The curve's coordinates are numbers modulo the prime 2^256 - gap. So whatever passes 256 bits comes back
// multiplied by gap, which takes half the multiplications of a general method. Nothing here is secret.
const gap = 1<<32 + 977

// element is such a number, always below the prime, with its lowest word first.
type element [4]uint64

var (
	one   = element{1}
	prime = element{1<<64 - gap, 1<<64 - 1, 1<<64 - 1, 1<<64 - 1}
)

// elementOf reads 32 big-endian bytes of a number below the prime.
func elementOf(bytes []byte) element { return element(*new(uint256.Int).SetBytes32(bytes)) }

func (z *element) bytes() [32]byte { return (*uint256.Int)(z).Bytes32() }

func (z *element) sub(x, y *element) {
	t0, b := bits.Sub64(x[0], y[0], 0)
	t1, b := bits.Sub64(x[1], y[1], b)
	t2, b := bits.Sub64(x[2], y[2], b)
	t3, b := bits.Sub64(x[3], y[3], b)
	z[0], b = bits.Sub64(t0, -b&gap, 0) // a borrow has added 2^256 instead of the prime
	z[1], b = bits.Sub64(t1, 0, b)
	z[2], b = bits.Sub64(t2, 0, b)
	z[3], _ = bits.Sub64(t3, 0, b)
}

func (z *element) add(x, y *element) {
	var negative element
	negative.sub(&negative, y)
	z.sub(x, &negative)
}

// negateIf takes a bit, and a number other than zero. It does not branch, as the processor could not guess which way.
func (z *element) negateIf(bit uint64) {
	var b uint64
	z[0], b = bits.Sub64(z[0]^-bit, -bit&(gap-1), 0)
	z[1], b = bits.Sub64(z[1]^-bit, 0, b)
	z[2], b = bits.Sub64(z[2]^-bit, 0, b)
	z[3], _ = bits.Sub64(z[3]^-bit, 0, b)
}

// mul is long multiplication, written out so that the words stay in registers.
func (z *element) mul(x, y *element) {
	h0, t0 := bits.Mul64(x[0], y[0])
	h1, l1 := bits.Mul64(x[0], y[1])
	h2, l2 := bits.Mul64(x[0], y[2])
	h3, l3 := bits.Mul64(x[0], y[3])
	t1, c := bits.Add64(h0, l1, 0)
	t2, c := bits.Add64(h1, l2, c)
	t3, c := bits.Add64(h2, l3, c)
	t4, _ := bits.Add64(h3, 0, c)

	h0, l0 := bits.Mul64(x[1], y[0])
	h1, l1 = bits.Mul64(x[1], y[1])
	h2, l2 = bits.Mul64(x[1], y[2])
	h3, l3 = bits.Mul64(x[1], y[3])
	t1, c = bits.Add64(t1, l0, 0)
	t2, c = bits.Add64(t2, l1, c)
	t3, c = bits.Add64(t3, l2, c)
	t4, c = bits.Add64(t4, l3, c)
	t5, _ := bits.Add64(h3, 0, c)
	t2, c = bits.Add64(t2, h0, 0)
	t3, c = bits.Add64(t3, h1, c)
	t4, c = bits.Add64(t4, h2, c)
	t5, _ = bits.Add64(t5, 0, c)

	h0, l0 = bits.Mul64(x[2], y[0])
	h1, l1 = bits.Mul64(x[2], y[1])
	h2, l2 = bits.Mul64(x[2], y[2])
	h3, l3 = bits.Mul64(x[2], y[3])
	t2, c = bits.Add64(t2, l0, 0)
	t3, c = bits.Add64(t3, l1, c)
	t4, c = bits.Add64(t4, l2, c)
	t5, c = bits.Add64(t5, l3, c)
	t6, _ := bits.Add64(h3, 0, c)
	t3, c = bits.Add64(t3, h0, 0)
	t4, c = bits.Add64(t4, h1, c)
	t5, c = bits.Add64(t5, h2, c)
	t6, _ = bits.Add64(t6, 0, c)

	h0, l0 = bits.Mul64(x[3], y[0])
	h1, l1 = bits.Mul64(x[3], y[1])
	h2, l2 = bits.Mul64(x[3], y[2])
	h3, l3 = bits.Mul64(x[3], y[3])
	t3, c = bits.Add64(t3, l0, 0)
	t4, c = bits.Add64(t4, l1, c)
	t5, c = bits.Add64(t5, l2, c)
	t6, c = bits.Add64(t6, l3, c)
	t7, _ := bits.Add64(h3, 0, c)
	t4, c = bits.Add64(t4, h0, 0)
	t5, c = bits.Add64(t5, h1, c)
	t6, c = bits.Add64(t6, h2, c)
	t7, _ = bits.Add64(t7, 0, c)

	// The upper half comes back, and then the 34 bits by which that overflows.
	h0, l0 = bits.Mul64(t4, gap)
	h1, l1 = bits.Mul64(t5, gap)
	h2, l2 = bits.Mul64(t6, gap)
	h3, l3 = bits.Mul64(t7, gap)
	t0, c = bits.Add64(t0, l0, 0)
	t1, c = bits.Add64(t1, l1, c)
	t2, c = bits.Add64(t2, l2, c)
	t3, c = bits.Add64(t3, l3, c)
	t4, _ = bits.Add64(h3, 0, c)
	t1, c = bits.Add64(t1, h0, 0)
	t2, c = bits.Add64(t2, h1, c)
	t3, c = bits.Add64(t3, h2, c)
	t4, _ = bits.Add64(t4, 0, c)

	h0, l0 = bits.Mul64(t4, gap)
	t0, c = bits.Add64(t0, l0, 0)
	t1, c = bits.Add64(t1, h0, c)
	t2, c = bits.Add64(t2, 0, c)
	t3, c = bits.Add64(t3, 0, c)
	if c != 0 || t3 == 1<<64-1 && t2&t1 == 1<<64-1 && t0 >= 1<<64-gap { // the prime fits once more
		t0, c = bits.Add64(t0, gap, 0)
		t1, c = bits.Add64(t1, 0, c)
		t2, c = bits.Add64(t2, 0, c)
		t3, _ = bits.Add64(t3, 0, c)
	}
	z[0], z[1], z[2], z[3] = t0, t1, t2, t3
}

var bigPrime = (*uint256.Int)(&prime).ToBig()

// inverter shares one inversion, which costs two hundred multiplications, among many numbers.
type inverter struct{ products []element }

// invert replaces each number by its inverse. It returns false, and changes nothing, if one is zero.
func (v *inverter) invert(numbers []element) bool {
	product := one
	v.products = v.products[:0]
	for i := range numbers {
		v.products = append(v.products, product)
		product.mul(&product, &numbers[i])
	}
	inverted := new(big.Int).ModInverse((*uint256.Int)(&product).ToBig(), bigPrime)
	if inverted == nil {
		return false
	}
	inverse := element(*uint256.MustFromBig(inverted))
	for i := len(numbers) - 1; i >= 0; i-- {
		number := numbers[i]
		numbers[i].mul(&inverse, &v.products[i])
		inverse.mul(&inverse, &number)
	}
	return true
}
