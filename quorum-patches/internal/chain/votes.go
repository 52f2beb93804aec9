package chain

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/store"
)

var votesKey = store.Meta.Key([]byte("votes"))

type storedVotes struct {
	Height      uint64
	Round       uint32
	Voted       common.Hash
	Lock        *ibft.Certificate `rlp:"nil"`
	LockedBlock *types.Block      `rlp:"nil"`
}

// SaveVotes syncs this validator's consensus state for the block after the head.
func (c *Chain) SaveVotes(state ibft.State) error {
	stored := storedVotes{Height: c.Head().Number + 1, Round: state.Round, Voted: state.Voted, Lock: state.Lock}
	stored.LockedBlock, _ = state.LockedBlock.(*types.Block)
	return c.db.Write(votesKey, &stored)
}

// LoadVotes returns what SaveVotes stored for the block after the head, if anything.
func (c *Chain) LoadVotes() (ibft.State, error) {
	var stored storedVotes
	if _, err := c.db.Read(votesKey, &stored); err != nil || stored.Height != c.Head().Number+1 {
		return ibft.State{}, err
	}
	state := ibft.State{Round: stored.Round, Voted: stored.Voted, Lock: stored.Lock}
	if stored.LockedBlock != nil {
		state.LockedBlock = stored.LockedBlock
	}
	return state, nil
}
