package api

import (
	"strconv"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/crypto"
)

// syncSlack keeps eth_syncing false for a node that merely trails a busy chain.
const syncSlack = 16

// nodeAPI is the part of eth_* that describes the node.
type nodeAPI struct{ backend }

func (a nodeAPI) ChainId() hexutil.Uint64  { return hexutil.Uint64(a.node.Chain.ChainID) }
func (a nodeAPI) Coinbase() common.Address { return a.node.Address() }
func (a nodeAPI) Mining() bool             { return a.node.Voting() }

// Accounts is empty: the node signs for no client.
func (nodeAPI) Accounts() []common.Address { return []common.Address{} }

func (a nodeAPI) Syncing() any {
	current, highest := a.node.Chain.Head().Number, a.node.HighestBlock()
	if highest <= current+syncSlack {
		return false
	}
	return object{"startingBlock": hexutil.Uint64(0), "currentBlock": hexutil.Uint64(current), "highestBlock": hexutil.Uint64(highest)}
}

type netAPI struct{ backend }

func (a netAPI) Version() string         { return strconv.FormatUint(a.node.NetworkID(), 10) }
func (a netAPI) PeerCount() hexutil.Uint { return hexutil.Uint(a.node.PeerCount()) }
func (netAPI) Listening() bool           { return true }

type web3API struct{ version string }

func (a web3API) ClientVersion() string              { return a.version }
func (web3API) Sha3(input hexutil.Bytes) common.Hash { return crypto.Keccak256Hash(input) }

type poolAPI struct{ backend }

func (a poolAPI) Status() object {
	runnable, gapped := a.node.Pool.Size()
	return object{"pending": hexutil.Uint(runnable), "queued": hexutil.Uint(gapped)}
}
