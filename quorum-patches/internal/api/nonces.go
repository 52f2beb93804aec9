package api

import (
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
)

// nonceCacheTime is a little more than the 250 ms for which ethers reuses an answer. Blocks here are
// quicker than that, so it would give its next transaction the nonce of the one that it just saw mined.
const nonceCacheTime = 300 * time.Millisecond

// nonceReads remembers when a client last asked for each account's pending nonce.
type nonceReads struct {
	at *lru.Cache[common.Address, time.Time]
}

func newNonceReads() *nonceReads { return &nonceReads{lru.NewCache[common.Address, time.Time](1024)} }

func (n *nonceReads) note(account common.Address) { n.at.Add(account, time.Now()) }

// outlast delays the answer to a sender until no client has its old nonce cached. The transaction does not wait.
func (n *nonceReads) outlast(account common.Address) {
	if at, found := n.at.Peek(account); found {
		time.Sleep(nonceCacheTime - time.Since(at))
	}
}
