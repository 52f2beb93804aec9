package senders

import (
	"slices"

	"github.com/consensys/gnark-crypto/ecc/secp256k1/fr"
)

// A multiple k·P is found by the comb method of Lim and Lee, with Hamburg's signed digits. Write k as the sum of
// ±2^i over 256 places, in 32 rows of 8 columns. One column is then the sum of ±256^row·P, and a table holds that
// for each choice of signs in a few rows at a time. Seven doublings join the columns.
const rows, columns = 32, 8

// signs has a word for each column, and in it a bit for each row: 1 for plus.
type signs [columns]uint32

var allOnes = func() (sum fr.Element) { // 2^256 - 1
	return *sum.SetBytes(slices.Repeat([]byte{0xff}, 32))
}()

// signsOf reads them from the bits of (k + 2^256 - 1)/2, modulo the curve's order.
func signsOf(k *fr.Element) (s signs) {
	var half fr.Element
	half.Add(k, &allOnes).Halve()
	for i, word := range half.Bits() {
		for column := range s {
			// The product gathers the lowest bit of each byte in the highest byte.
			s[column] |= uint32((word>>column&0x0101010101010101)*0x0102040810204080>>56) << (8 * i)
		}
	}
	return s
}

// table has a band for each few rows.
type table []band

// band holds the sums whose last row is added. The others are their negatives.
type band struct {
	rows int
	sums []point
}

// newTable makes bands of up to so many rows.
func newTable(p point, height int) (t table) {
	var a adder
	powers := []jacobian{{p.x, p.y, one}}
	for power := powers[0]; len(powers) < rows; powers = append(powers, power) {
		for range columns {
			power.double()
		}
	}
	// Nothing gives up here: any two terms are different multiples, far below the curve's order.
	units, _ := a.divide(powers)
	for units := range slices.Chunk(units, height) {
		sums := units[len(units)-1:]
		for _, unit := range slices.Backward(units[:len(units)-1]) {
			sums = a.lessAndMore(sums, unit)
		}
		t = append(t, band{len(units), sums})
	}
	return t
}

// lessAndMore returns p - unit and p + unit for each point.
func (a *adder) lessAndMore(points []point, unit point) []point {
	a.divisors = slices.Grow(a.divisors[:0], len(points))[:len(points)]
	for i := range points {
		a.divisors[i].sub(&unit.x, &points[i].x)
	}
	a.invert(a.divisors)
	negative, results := unit, make([]point, 2*len(points))
	negative.y.negateIf(1)
	for i, p := range points {
		results[2*i], results[2*i+1] = p, p
		results[2*i].add(&negative, &a.divisors[i])
		results[2*i+1].add(&unit, &a.divisors[i])
	}
	return results
}

// term is an entry of a table, or its negative.
type term struct {
	*point
	minus uint32
}

// appendTerms appends one of each band. Their sum is the column with these signs.
func (t table) appendTerms(terms []term, column uint32) []term {
	for _, b := range t {
		minus := ^column >> (b.rows - 1) & 1
		terms = append(terms, term{&b.sums[(column^-minus)&uint32(len(b.sums)-1)], minus})
		column >>= b.rows
	}
	return terms
}

// appendPoints reads all terms before it uses any. Most reads miss the processor's cache, and so they overlap.
func appendPoints(points []point, terms []term) []point {
	points = slices.Grow(points, len(terms))
	added := points[len(points):][:len(terms)]
	for i, t := range terms {
		added[i].x = t.x
	}
	for i, t := range terms {
		added[i].y = t.y
		added[i].y.negateIf(uint64(t.minus))
	}
	return points[:len(points)+len(terms)]
}

// join returns the sum of 2^i times column i, each of which has been summed to one point.
func join(sums [][]point) jacobian {
	total := jacobian{sums[columns-1][0].x, sums[columns-1][0].y, one}
	for _, sum := range slices.Backward(sums[:columns-1]) {
		total.double()
		total.add(&sum[0])
	}
	return total
}
