package pool

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
)

func TestTransactionsThatShareAnIDAreKeptApart(t *testing.T) {
	x, held, chance := index{newest: map[uint64]*entry{}}, map[common.Hash]*entry{}, rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		hash := common.Hash{IDBytes - 1: byte(chance.IntN(3)), IDBytes: byte(chance.IntN(4))}
		if e := held[hash]; x.byHash(hash) != e {
			t.Fatalf("%s is %v, want %v", hash, x.byHash(hash), e)
		} else if e != nil {
			x.remove(e)
			delete(held, hash)
		} else {
			held[hash] = &entry{hash: hash}
			if x.add(held[hash]); x.byID(IDOf(hash)) != held[hash] {
				t.Fatal("an ID does not stand for its newest")
			}
		}
		if listed := len(slices.Collect(x.all())); listed != len(held) || x.count != len(held) {
			t.Fatalf("%d listed and %d counted of %d", listed, x.count, len(held))
		}
	}
	for e := range x.all() {
		x.remove(e)
	}
	if x.count != 0 || len(x.newest) != 0 {
		t.Errorf("%d are left", x.count)
	}
}
