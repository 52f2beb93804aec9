package senders

import (
	"encoding/binary"

	"github.com/consensys/gnark-crypto/ecc/secp256k1"
	"github.com/consensys/gnark-crypto/ecc/secp256k1/fp"
	"github.com/consensys/gnark-crypto/ecc/secp256k1/fr"
)

type point = secp256k1.G1Affine

// scalarBits holds a scalar or its negative, whichever is smaller, and a carry.
const scalarBits = 256

// table holds d·2^(width·i)·P for each digit d and place i, so that any multiple of P is a sum of its entries.
// Digits have a sign, which halves the table.
type table struct {
	width  int
	points []point
}

func newTable(p point, width int) *table {
	digits := 1 << (width - 1)
	multiples := make([]secp256k1.G1Jac, 0, (scalarBits+width-1)/width*digits)
	var unit secp256k1.G1Jac
	for unit.FromAffine(&p); len(multiples) < cap(multiples); unit.Double(&multiples[len(multiples)-1]) {
		multiple := unit
		for range digits {
			multiples = append(multiples, multiple)
			multiple.AddAssign(&unit)
		}
	}
	return &table{width, secp256k1.BatchJacobianToAffineG1(multiples)}
}

// appendTerms appends points whose sum is k·P.
func (t *table) appendTerms(terms []point, k fr.Element) []point {
	negated := k.LexicographicallyLargest()
	if negated {
		k.Neg(&k)
	}
	var bytes [fr.Bytes + 4]byte
	fr.LittleEndian.PutElement((*[fr.Bytes]byte)(bytes[:]), k)
	// Three passes, so that the reads from the table, which mostly miss the processor's cache, overlap.
	var places [scalarBits]int
	var minus [scalarBits]bool
	digits, carry, count := 1<<(t.width-1), 0, 0
	for bit, row := 0, 0; row < len(t.points); bit, row = bit+t.width, row+digits {
		digit := int(binary.LittleEndian.Uint32(bytes[bit/8:])>>(bit%8))&(2*digits-1) + carry
		if carry = 0; digit > digits {
			digit, carry = 2*digits-digit, 1
		}
		if digit > 0 {
			places[count], minus[count] = row+digit-1, negated != (carry == 1)
			count++
		}
	}
	for _, place := range places[:count] {
		terms = append(terms, t.points[place])
	}
	for i, added := 0, terms[len(terms)-count:]; i < count; i++ {
		if minus[i] {
			added[i].Y.Neg(&added[i].Y)
		}
	}
	return terms
}

// adder adds many points at once. Each addition needs a division, and all those of one pass share one inversion.
type adder struct{ runs, products []fp.Element }

// sumEach leaves each group's sum as its only point. It gives up if two points that it adds have the same x,
// which honest signatures as good as never lead to.
func (a *adder) sumEach(groups [][]point) bool {
	for {
		product := a.measureRuns(groups)
		if len(a.runs) == 0 || product.IsZero() {
			return len(a.runs) == 0
		}
		a.halve(groups, *product.Inverse(&product))
	}
}

// measureRuns pairs each group's points from both ends. It notes each pair's distance in x, and returns their product.
func (a *adder) measureRuns(groups [][]point) fp.Element {
	a.runs, a.products = a.runs[:0], a.products[:0]
	product := fp.One()
	for _, group := range groups {
		for i := range len(group) / 2 {
			var run fp.Element
			run.Sub(&group[len(group)-1-i].X, &group[i].X)
			a.runs, a.products = append(a.runs, run), append(a.products, product)
			product.Mul(&product, &run)
		}
	}
	return product
}

// halve replaces each pair by its sum, by the chord through both. It unwinds the inverse of the runs' product.
func (a *adder) halve(groups [][]point, inverse fp.Element) {
	pair := len(a.runs)
	for g := len(groups) - 1; g >= 0; g-- {
		group := groups[g]
		for i := len(group)/2 - 1; i >= 0; i-- {
			pair--
			p, q := &group[i], &group[len(group)-1-i]
			var slope, x, step fp.Element
			slope.Mul(&inverse, &a.products[pair])
			inverse.Mul(&inverse, &a.runs[pair])
			slope.Mul(&slope, step.Sub(&q.Y, &p.Y))
			x.Square(&slope).Sub(&x, &p.X).Sub(&x, &q.X)
			step.Sub(&p.X, &x).Mul(&step, &slope)
			p.X = x
			p.Y.Sub(&step, &p.Y)
		}
		groups[g] = group[:(len(group)+1)/2]
	}
}
