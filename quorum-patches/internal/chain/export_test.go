package chain

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/internal/rules"
)

// BuildUnweighed makes a block as a node without a memory limit would.
func (c *Chain) BuildUnweighed(builder common.Address, tx *types.Transaction) (*types.Block, error) {
	head := c.Head()
	e, err := c.begin(rules.NewHeader(head.Header, builder, rules.Extra{Validators: head.Membership.Validators}), false)
	if err == nil {
		err = e.apply(tx)
	}
	if err != nil {
		return nil, err
	}
	executed, err := e.finish(nil)
	return executed.Block, err
}

// Entries counts all keys.
func (c *Chain) Entries() (count int) {
	c.db.Scan(nil, nil, func(_, _ []byte) bool { count++; return true })
	return count
}
