package chain

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rlp"

	"wattmesh/node/internal/store"
)

// memoryKey names the key whose every vote this store has seen. It holds zero for none.
var memoryKey = store.Meta.Key([]byte("memory"))

// Remembers reports whether the store is known to hold the last vote of that key.
// A store from before this record existed is trusted if it holds any vote.
func (c *Chain) Remembers(key common.Address) (bool, error) {
	var owner common.Address
	if found, err := c.db.Read(memoryKey, &owner); found || err != nil {
		return owner == key, err
	}
	voted, err := c.db.Read(votesKey, new(rlp.RawValue))
	if err != nil {
		return false, err
	} else if voted {
		owner = key
	}
	return voted, c.SetRemembers(owner)
}

// SetRemembers records that the key has signed nothing past this store's head and last vote. Zero withdraws that.
func (c *Chain) SetRemembers(key common.Address) error { return c.db.Write(memoryKey, key) }
