package chain

import (
	"github.com/ethereum/go-ethereum/common"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/store"
)

var votesKey = store.Meta.Key([]byte("votes"))

type storedVotes struct {
	Height      uint64
	Round       uint32
	Voted       common.Hash
	Lock        *ibft.Certificate `rlp:"nil"`
	LockedBlock *ethereumBlock    `rlp:"nil"`
}

// SaveVotes syncs this validator's consensus state for the block after the head.
func (c *Chain) SaveVotes(state ibft.State) error {
	stored := storedVotes{Height: c.Head().Number + 1, Round: state.Round, Voted: state.Voted, Lock: state.Lock}
	if block, _ := state.LockedBlock.(*Block); block != nil {
		stored.LockedBlock = block.encodable()
	}
	c.votedHeight.Store(stored.Height)
	return c.db.Write(votesKey, &stored)
}

// LoadVotes returns what SaveVotes stored for the block after the head, if anything.
func (c *Chain) LoadVotes() (ibft.State, error) {
	// Votes of an earlier height may hold a whole block, and are not worth reading.
	if height := c.votedHeight.Load(); height != 0 && height != c.Head().Number+1 {
		return ibft.State{}, nil
	}
	var stored storedVotes
	if _, err := c.db.Read(votesKey, &stored); err != nil || stored.Height != c.Head().Number+1 {
		return ibft.State{}, err
	}
	state := ibft.State{Round: stored.Round, Voted: stored.Voted, Lock: stored.Lock}
	if stored.LockedBlock != nil {
		state.LockedBlock = ownBlock(stored.LockedBlock.Header, stored.LockedBlock.Txs)
	}
	return state, nil
}
