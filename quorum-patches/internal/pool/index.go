package pool

import (
	"encoding/binary"
	"iter"

	"github.com/ethereum/go-ethereum/common"
)

// IDBytes is the length of an ID.
const IDBytes = 6

// ID is the start of a transaction's hash. Two may share one, so whoever uses it must check the result.
type ID [IDBytes]byte

// IDOf shortens a hash.
func IDOf(hash common.Hash) ID { return ID(hash[:IDBytes]) }

// key is the form that Go's maps are quickest for.
func (id ID) key() uint64 {
	var word [8]byte
	copy(word[:], id[:])
	return binary.LittleEndian.Uint64(word[:])
}

// index finds entries by their hash or their ID. Those that share an ID are linked, the newest first.
type index struct {
	newest map[uint64]*entry
	count  int
}

func (x *index) byID(id ID) *entry { return x.newest[id.key()] }

func (x *index) byHash(hash common.Hash) *entry {
	e := x.byID(IDOf(hash))
	for e != nil && e.hash != hash {
		e = e.twin
	}
	return e
}

func (x *index) add(e *entry) {
	key := IDOf(e.hash).key()
	e.twin, x.newest[key] = x.newest[key], e
	x.count++
}

// remove takes an entry that is there.
func (x *index) remove(e *entry) {
	key := IDOf(e.hash).key()
	x.count--
	if newer := x.newest[key]; newer != e {
		for newer.twin != e {
			newer = newer.twin
		}
		newer.twin = e.twin
	} else if e.twin != nil {
		x.newest[key] = e.twin
	} else {
		delete(x.newest, key)
	}
}

// all lets the caller remove the entry that it is given.
func (x *index) all() iter.Seq[*entry] {
	return func(yield func(*entry) bool) {
		for _, e := range x.newest {
			for ; e != nil; e = e.twin {
				if !yield(e) {
					return
				}
			}
		}
	}
}
