package chain

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/log"

	"wattmesh/node/internal/store"
)

// Context returns the chain as the EVM sees it, for BLOCKHASH and COINBASE.
func (c *Chain) Context() core.ChainContext { return evmContext{c} }

type evmContext struct{ *Chain }

func (c evmContext) Engine() consensus.Engine     { return coinbaseAuthor{} }
func (c evmContext) CurrentHeader() *types.Header { return c.Head().Header }

func (c evmContext) GetHeader(_ common.Hash, number uint64) *types.Header {
	return c.GetHeaderByNumber(number)
}

func (c evmContext) GetHeaderByNumber(number uint64) *types.Header {
	// This reads past the floor, under which some headers stay for just this purpose.
	header := new(types.Header)
	if found, err := c.db.Read(store.Headers.At(number), header); !found || err != nil {
		log.Debug("Cannot read a header", "number", number, "err", err) // damage stops the node
		return nil
	}
	return header
}

func (c evmContext) GetHeaderByHash(hash common.Hash) *types.Header {
	if number, found, err := c.Number(hash); found && err == nil {
		return c.GetHeaderByNumber(number)
	}
	return nil
}

// coinbaseAuthor answers the one question that the EVM asks of an engine.
type coinbaseAuthor struct{ consensus.Engine }

func (coinbaseAuthor) Author(header *types.Header) (common.Address, error) {
	return header.Coinbase, nil
}
