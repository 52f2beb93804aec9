// Command flood is the peers of tests/faults/test_memory.py. It links as many as a node takes to a devnet's,
// and has each send what costs that node the most memory. It ends with its standard input.
//
//	flood GENESIS DATADIR ENODE
package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"

	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/mesh"
	"wattmesh/node/internal/node"
	"wattmesh/node/internal/testnet"
)

const txsCode, getBlocksCode, answerCode = 3, 4, 13

type message struct {
	code    uint64
	payload []byte
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func gossip(txs types.Transactions, hints []byte) message {
	return message{txsCode, must(rlp.EncodeToBytes([]any{false, txs, hints}))}
}

func repeated(tx types.TxData, count int) []message {
	return []message{gossip(slices.Repeat(types.Transactions{types.NewTx(tx)}, count), nil)}
}

// busySenders has many accounts send batches, with the hints of a released node.
func busySenders(chainID uint64) (messages []message) {
	signer := types.NewLondonSigner(new(big.Int).SetUint64(chainID))
	for i := range 300 {
		home := testnet.Home(i)
		var txs types.Transactions
		for nonce := range uint64(10) {
			txs = append(txs, types.MustSignNewTx(home.Key, signer, &types.LegacyTx{Nonce: nonce, To: &home.Address, Gas: 21000}))
		}
		messages = append(messages, gossip(txs, slices.Repeat(home.Address[:2], len(txs))))
	}
	return messages
}

func scripts() [][]message {
	noise := make([]byte, mesh.MaxMessageBytes-100)
	rand.Read(noise)
	return [][]message{
		repeated(&types.LegacyTx{}, 1600), // a short message that decodes to forty times its size
		repeated(&types.AccessListTx{AccessList: make(types.AccessList, 30)}, chain.MaxBlockTxs),
		repeated(&types.DynamicFeeTx{}, chain.MaxBlockTxs),
		repeated(&types.LegacyTx{Data: noise}, 1),
		{{answerCode, must(rlp.EncodeToBytes([]any{uint(0), "", noise}))}},
		{{getBlocksCode, must(rlp.EncodeToBytes(uint64(1)))}}, // its replies are never read
	}
}

// send reports whether the link is still open.
func send(p *mesh.Peer, messages []message, pause time.Duration) bool {
	for _, next := range messages {
		if !p.Congested() {
			p.Offer(next.code, next.payload)
		}
		select {
		case <-p.Closed():
			return false
		case <-time.After(pause):
		}
	}
	return true
}

func writeList(folder, name string, urls ...string) {
	must(0, os.WriteFile(filepath.Join(folder, name), must(json.Marshal(urls)), 0o600))
}

func main() {
	genesis := must(chain.ParseGenesis(must(os.ReadFile(os.Args[1]))))
	folder := must(os.MkdirTemp("", "wattmesh-flood-"))
	defer os.RemoveAll(folder)
	writeList(folder, "static-nodes.json", os.Args[3])
	var urls []string
	var linked atomic.Int64
	all, opening := scripts(), busySenders(genesis.ChainID)
	var open sync.Once
	for i := range mesh.DefaultStrangers {
		links := must(mesh.Listen(mesh.Config{
			Key: must(crypto.GenerateKey()), Datadir: folder, Listen: "127.0.0.1:0", Network: node.NetworkHash(genesis.ChainID, genesis.Spec),
		}))
		urls = append(urls, links.URL())
		first := true
		go links.Run(context.Background(), func(p *mesh.Peer) error {
			if _, _, err := p.Read(); err != nil { // the node's greeting shows that it has taken the link
				return err
			} else if first {
				first = false
				linked.Add(1)
				open.Do(func() { // the others wait for it
					send(p, opening, 10*time.Millisecond)
					fmt.Println("flooding")
				})
			}
			for send(p, all[i%len(all)], 50*time.Millisecond) {
			}
			return nil
		})
	}
	writeList(os.Args[2], "permissioned-nodes.json", urls...)
	io.Copy(io.Discard, os.Stdin)
	fmt.Println(linked.Load())
}
