package senders

// point is on the curve y² = x³ + 7, so its y is never zero.
type point struct{ x, y element }

func pointOf(bytes [64]byte) point { return point{elementOf(bytes[:32]), elementOf(bytes[32:])} }

// jacobian stands for the point (x/z², y/z³), and so puts off divisions. Where a formula does not
// apply, z becomes zero and stays so.
type jacobian struct{ x, y, z element }

// double follows the tangent, whose slope is 3x²/2y.
func (p *jacobian) double() {
	var rise, run, square, shifted, t element
	t.mul(&p.x, &p.x)
	rise.add(&t, &t)
	rise.add(&rise, &t)
	run.add(&p.y, &p.y)
	square.mul(&run, &run)
	shifted.mul(&p.x, &square)
	t.mul(&square, &run)
	p.finish(&rise, &run, &shifted, &shifted, &t)
}

// add follows the chord to a point with another x.
func (p *jacobian) add(q *point) {
	var rise, run, square, shifted, other, t element
	square.mul(&p.z, &p.z)
	other.mul(&q.x, &square)
	run.sub(&other, &p.x)
	t.mul(&square, &p.z)
	t.mul(&t, &q.y)
	rise.sub(&t, &p.y)
	square.mul(&run, &run)
	shifted.mul(&p.x, &square)
	t.mul(&square, &run)
	other.add(&shifted, &t)
	p.finish(&rise, &run, &shifted, &other, &t)
}

// finish moves to the line's third point, mirrored. It takes both points' x times run², and run³.
func (p *jacobian) finish(rise, run, x, otherX, cube *element) {
	var t element
	p.x.mul(rise, rise)
	p.x.sub(&p.x, x)
	p.x.sub(&p.x, otherX)
	t.sub(x, &p.x)
	t.mul(&t, rise)
	p.y.mul(&p.y, cube)
	p.y.sub(&t, &p.y)
	p.z.mul(&p.z, run)
}

// adder works on many points at once, so that their divisions share an inversion. It gives up if
// two points that it adds have the same x, which honest signatures as good as never lead to.
type adder struct {
	inverter
	divisors []element
}

// sumEach leaves each group's sum as its only point.
func (a *adder) sumEach(groups [][]point) bool {
	for {
		a.divisors = a.divisors[:0]
		for _, group := range groups {
			for i := range len(group) / 2 { // pairs, from both ends
				a.divisors = append(a.divisors, element{})
				a.divisors[len(a.divisors)-1].sub(&group[len(group)-1-i].x, &group[i].x)
			}
		}
		if len(a.divisors) == 0 {
			return true
		} else if !a.invert(a.divisors) {
			return false
		}
		inverses := a.divisors
		for g, group := range groups {
			for i := range len(group) / 2 {
				group[i].add(&group[len(group)-1-i], &inverses[i])
			}
			groups[g], inverses = group[:(len(group)+1)/2], inverses[len(group)/2:]
		}
	}
}

// add follows the chord to q, given the inverse of their distance in x.
func (p *point) add(q *point, inverse *element) {
	var slope, t element
	slope.sub(&q.y, &p.y)
	slope.mul(&slope, inverse)
	x := p.x
	p.x.mul(&slope, &slope)
	p.x.sub(&p.x, &x)
	p.x.sub(&p.x, &q.x)
	t.sub(&x, &p.x)
	t.mul(&t, &slope)
	p.y.sub(&t, &p.y)
}

// divide returns the points that these stand for.
func (a *adder) divide(delayed []jacobian) ([]point, bool) {
	a.divisors = a.divisors[:0]
	for i := range delayed {
		a.divisors = append(a.divisors, delayed[i].z)
	}
	if !a.invert(a.divisors) {
		return nil, false
	}
	points := make([]point, len(delayed))
	for i := range points {
		var power element
		power.mul(&a.divisors[i], &a.divisors[i])
		points[i].x.mul(&delayed[i].x, &power)
		power.mul(&power, &a.divisors[i])
		points[i].y.mul(&delayed[i].y, &power)
	}
	return points, true
}
