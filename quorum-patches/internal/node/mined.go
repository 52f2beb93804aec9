package node

import (
	"encoding/binary"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/internal/chain"
)

// justMined remembers the transactions of the latest blocks. It forgets half of them at a time.
type justMined struct {
	mu         sync.Mutex
	young, old map[uint64]struct{}
}

// startOf is too long to match another account's transaction on purpose.
func startOf(hash common.Hash) uint64 { return binary.BigEndian.Uint64(hash[:]) }

func (m *justMined) add(receipts types.Receipts) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.young == nil || len(m.young)+len(receipts) > chain.MaxBlockTxs/2 {
		m.young, m.old = make(map[uint64]struct{}, len(m.young)), m.young
	}
	for _, receipt := range receipts {
		m.young[startOf(receipt.TxHash)] = struct{}{}
	}
}

func (m *justMined) has(hash common.Hash) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	_, young := m.young[startOf(hash)]
	_, old := m.old[startOf(hash)]
	return young || old
}
