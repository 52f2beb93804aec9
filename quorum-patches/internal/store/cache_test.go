package store

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"
)

func TestTheCacheAlwaysAgreesWithTheDatabaseAndStaysSmall(t *testing.T) {
	var cache headCache
	chance, disk := rand.New(rand.NewPCG(1, 1)), map[string][]byte{}
	write := func(key []byte) {
		var value []byte
		if chance.IntN(4) > 0 {
			value = bytes.Repeat([]byte{byte(chance.Uint32())}, 1+chance.IntN(2000))
		}
		disk[string(key)] = value
		cache.apply([]change{{key, value}})
	}
	hits := 0
	for step := range 100_000 {
		key := fmt.Append(nil, chance.IntN(5000))
		if chance.IntN(3) == 0 {
			write(key)
			continue
		}
		want := disk[string(key)]
		hits++
		got, _ := cache.get(key, func([]byte) ([]byte, error) {
			if hits--; chance.IntN(4) == 0 {
				write(key) // a block lands while the reader is at the disk
			}
			return want, nil
		})
		if !bytes.Equal(got, want) {
			t.Fatalf("step %d: key %s is out of date", step, key)
		}
	}
	if kept := len(cache.young) + len(cache.old); hits == 0 || kept >= len(disk) {
		t.Fatalf("%d hits, and %d of %d keys kept", hits, kept, len(disk))
	}
}
