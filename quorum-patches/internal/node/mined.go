package node

import (
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/internal/chain"
)

// justMined remembers the transactions of the latest blocks. It forgets half of them at a time.
type justMined struct {
	mu         sync.Mutex
	young, old map[common.Hash]struct{}
}

func (m *justMined) add(receipts types.Receipts) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.young == nil || len(m.young)+len(receipts) > chain.MaxBlockTxs/2 {
		m.young, m.old = make(map[common.Hash]struct{}, len(m.young)), m.young
	}
	for _, receipt := range receipts {
		m.young[receipt.TxHash] = struct{}{}
	}
}

func (m *justMined) has(hash common.Hash) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	_, young := m.young[hash]
	_, old := m.old[hash]
	return young || old
}
