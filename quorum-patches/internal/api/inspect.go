package api

import (
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rpc"

	"wattmesh/node/internal/mesh"
	"wattmesh/node/internal/store"
)

const maxListedSlots = 100_000

// inspectAPI is the part of wattmesh_* that shows what a node holds and sends.
type inspectAPI struct {
	backend
	listing chan struct{} // one listing at a time bounds their memory
}

func newInspectAPI(b backend) inspectAPI { return inspectAPI{b, make(chan struct{}, 1)} }

func (a inspectAPI) Traffic() map[string]mesh.Count { return a.node.Traffic() }

// GetStorage maps the keccak-256 of each of a contract's non-zero slots to its value.
func (a inspectAPI) GetStorage(address common.Address, block *rpc.BlockNumberOrHash) (map[common.Hash]common.Hash, error) {
	header, err := a.header(block)
	if err != nil {
		return nil, err
	}
	a.listing <- struct{}{}
	defer func() { <-a.listing }()
	storage, err := a.node.Chain.Storage(address, header.Number.Uint64(), maxListedSlots)
	if errors.Is(err, store.ErrTooManySlots) {
		return nil, &rpcError{code: codeLimitExceeded, message: fmt.Sprintf("%s has over %d slots; use eth_getStorageAt", address, maxListedSlots)}
	}
	return storage, err
}
