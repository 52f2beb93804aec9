package chain

import (
	"cmp"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"

	"wattmesh/node/internal/rules"
	"wattmesh/node/internal/signed"
)

// BuildUnweighed makes a block as a node without a memory limit would.
func (c *Chain) BuildUnweighed(builder common.Address, tx *signed.Tx) (*Block, error) {
	head := c.Head()
	e, err := c.begin(rules.NewHeader(head.Header, builder, rules.Extra{Validators: head.Membership.Validators}), false)
	if err == nil {
		err = e.apply(tx)
	}
	if err != nil {
		return nil, err
	}
	executed, err := e.finish(rootOf(e.txs), nil)
	return executed.Block, err
}

// RunIn weighs and runs one transaction as a child of the head, in a setting that no header of this chain could give.
func (c *Chain) RunIn(config *params.ChainConfig, header *types.Header, hashes vm.GetHashFunc, tx *signed.Tx) (*Executed, error) {
	defer func(own fork) { c.shanghai = own }(c.shanghai)
	c.shanghai, header.ParentHash = newFork(config), c.Head().Header.Hash()
	e, err := c.begin(header, true)
	if err != nil {
		return nil, err
	}
	defer e.evm.Release()
	e.evm.Context.GetHash = hashes
	refusal := e.apply(tx)
	executed, err := e.finish(rootOf(e.txs), nil)
	return executed, cmp.Or(err, refusal)
}

// Entries counts all keys.
func (c *Chain) Entries() (count int) {
	c.db.Scan(nil, nil, func(_, _ []byte) bool { count++; return true })
	return count
}

// Encoded is the block as a validator stores one that it is locked on.
func (b *Block) Encoded() ([]byte, error) { return rlp.EncodeToBytes(b.encodable()) }
