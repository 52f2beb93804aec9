package api

import (
	"context"
	"errors"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rpc"

	"wattmesh/node/internal/jsonrpc"
	"wattmesh/node/internal/mesh"
	"wattmesh/node/internal/store"
)

const maxListedSlots = 100_000

// inspectAPI is the part of wattmesh_* that shows what a node holds and sends.
type inspectAPI struct {
	backend
	listing *jsonrpc.Lane
}

func newInspectAPI(b backend) inspectAPI { return inspectAPI{b, jsonrpc.NewLane(1)} }

func (a inspectAPI) Traffic() map[string]mesh.Count { return a.node.Traffic() }

// GetStorage maps the keccak-256 of each of a contract's non-zero slots to its value.
func (a inspectAPI) GetStorage(ctx context.Context, address common.Address, block *rpc.BlockNumberOrHash) (jsonrpc.Members, error) {
	header, err := a.header(block)
	if err == nil {
		err = jsonrpc.Hold(ctx, a.listing)
	}
	if err != nil {
		return nil, err
	}
	storage, err := a.node.Chain.Storage(address, header.Number.Uint64(), maxListedSlots)
	if errors.Is(err, store.ErrTooManySlots) {
		return nil, overLimit("%s has over %d slots; use eth_getStorageAt", address, maxListedSlots)
	}
	return func(add func(string, any) error) error {
		for slot, value := range storage {
			if err := add(slot.Hex(), value); err != nil {
				return err
			}
		}
		return nil
	}, err
}
