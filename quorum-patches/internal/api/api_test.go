package api_test

import (
	"encoding/binary"
	"errors"
	"math/big"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/ethclient"
	"github.com/ethereum/go-ethereum/rpc"

	"wattmesh/node/internal/api"
	"wattmesh/node/internal/signed"
	. "wattmesh/node/internal/testnet"
)

// client is go-ethereum's, which checks every required field and recomputes hashes.
type client struct {
	*ethclient.Client
	t       *testing.T
	address string
}

const slowClient = 2 * time.Second

func serve(t *testing.T, scheme string) client {
	net := New(t, 1, 0, 1).Start(0)
	server, err := api.Serve(net.Nodes[0], api.Config{HTTP: "127.0.0.1:0", WS: "127.0.0.1:0", VirtualHosts: []string{"localhost"}, SlowClient: slowClient})
	Must(t, err)
	t.Cleanup(server.Close)
	c, err := ethclient.Dial(scheme + "://" + server.HTTPAddress)
	Must(t, err)
	t.Cleanup(c.Close)
	return client{c, t, server.HTTPAddress}
}

func (c client) call(result any, method string, args ...any) error {
	return c.Client.Client().Call(result, method, args...)
}

func raw(tx *signed.Tx) hexutil.Bytes { return tx.Raw() }

func (c client) mine(tx *signed.Tx) (receipt *types.Receipt) {
	c.t.Helper()
	Must(c.t, c.call(&receipt, "eth_sendRawTransactionSync", raw(tx), 120000))
	return receipt
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %q", err, text)
	}
}

func TestBlocksTransactionsAndReceipts(t *testing.T) {
	c, home, ctx := serve(t, "http"), Home(0), t.Context()
	for _, tx := range []*signed.Tx{
		home.Next(Recorder, Word(1)),
		home.Sign(&types.AccessListTx{Nonce: 1, To: &Recorder, Gas: 1e6, Data: Word(2)}),
		home.Sign(&types.DynamicFeeTx{Nonce: 2, Gas: 1e6}),
	} {
		receipt := c.mine(tx)
		for _, tag := range []rpc.BlockNumber{rpc.LatestBlockNumber, rpc.FinalizedBlockNumber, rpc.SafeBlockNumber, rpc.PendingBlockNumber} {
			block, err := c.BlockByNumber(ctx, big.NewInt(int64(tag)))
			Must(t, err)
			if block.Hash() != receipt.BlockHash || block.Transactions()[0].Hash() != tx.Hash() {
				t.Errorf("%s is block %s", tag, block.Hash())
			}
		}
		found, pending, err := c.TransactionByHash(ctx, tx.Hash())
		Must(t, err)
		sender, err := c.TransactionSender(ctx, found, receipt.BlockHash, 0)
		Must(t, err)
		receipts, err := c.BlockReceipts(ctx, rpc.BlockNumberOrHashWithHash(receipt.BlockHash, true))
		Must(t, err)
		created := receipt.ContractAddress == crypto.CreateAddress(home.Address, tx.Nonce())
		if pending || sender != home.Address || receipts[0].TxHash != tx.Hash() || receipt.Status != 1 || created != (tx.To() == nil) {
			t.Errorf("type %d: pending %v, sender %s, receipt %+v", tx.Type(), pending, sender, receipt)
		}
		wantError(t, c.SendTransaction(ctx, tx.Decoded()), "nonce too low")
	}
	_, blockErr := c.BlockByNumber(ctx, big.NewInt(99))
	_, receiptErr := c.TransactionReceipt(ctx, common.Hash{1})
	if !errors.Is(blockErr, ethereum.NotFound) || !errors.Is(receiptErr, ethereum.NotFound) {
		t.Errorf("what is unknown must be null: %v, %v", blockErr, receiptErr)
	}
	history, err := c.FeeHistory(ctx, 10, nil, []float64{50})
	if err != nil || len(history.BaseFee) != 5 || len(history.Reward) != 4 || history.GasUsedRatio[1] == 0 {
		t.Errorf("%+v, %v", history, err)
	}
}

func TestWaitingTransactions(t *testing.T) {
	c, ctx := serve(t, "http"), t.Context()
	gapped := Home(0).Sign(&types.LegacyTx{Nonce: 1, To: &Builder, Gas: 21000})
	var timeout rpc.Error
	if err := c.call(nil, "eth_sendRawTransactionSync", raw(gapped), "0x10"); !errors.As(err, &timeout) || timeout.ErrorCode() != 4 {
		t.Errorf("got %v, want error 4", err)
	}
	wantError(t, c.SendTransaction(ctx, gapped.Decoded()), "already known")
	wantError(t, c.call(nil, "eth_sendRawTransaction", "0x1234"), "not a signed transaction")
	if _, pending, err := c.TransactionByHash(ctx, gapped.Hash()); err != nil || !pending {
		t.Errorf("pending %v, %v", pending, err)
	}
	Must(t, c.SendTransaction(ctx, Home(0).Next(Builder, nil).Decoded()))
	if nonce, err := c.PendingNonceAt(ctx, Home(0).Address); err != nil || nonce != 2 {
		t.Errorf("pending nonce %d, %v", nonce, err)
	}
}

func TestCallsAtAnyBlock(t *testing.T) {
	c, home, ctx := serve(t, "http"), Home(0), t.Context()
	call := ethereum.CallMsg{From: home.Address, To: &Recorder, Data: Word(7)}
	estimate, err := c.EstimateGas(ctx, call)
	Must(t, err)
	if used := c.mine(home.Next(Recorder, Word(1))).GasUsed; estimate < used || estimate > used*11/10 {
		t.Errorf("estimated %d for %d", estimate, used)
	}
	c.mine(home.Next(Recorder, Word(2)))
	for number := range int64(3) {
		output, err := c.CallContract(ctx, call, big.NewInt(number))
		Must(t, err)
		stored, err := c.StorageAt(ctx, Recorder, common.Hash{}, big.NewInt(number))
		Must(t, err)
		if !slices.Equal(output, Word(number)) || !slices.Equal(stored, output) {
			t.Errorf("block %d: call %x, storage %x", number, output, stored)
		}
	}
	_, err = c.CallContract(ctx, call, big.NewInt(3))
	wantError(t, err, "header not found")

	var output hexutil.Bytes
	for _, kind := range []string{"state", "stateDiff"} {
		override := map[common.Address]any{Recorder: map[string]any{kind: map[common.Hash]common.Hash{{}: {31: 9}}}}
		Must(t, c.call(&output, "eth_call", map[string]any{"to": Recorder, "data": hexutil.Bytes(Word(1))}, "latest", override))
		if !slices.Equal(output, Word(9)) {
			t.Errorf("%s override gave %s", kind, output)
		}
	}

	call.Data = Word(0)
	_, callErr := c.CallContract(ctx, call, nil)
	_, estimateErr := c.EstimateGas(ctx, call)
	for _, err := range []error{callErr, estimateErr} {
		if data, ok := ethclient.RevertErrorData(err); !ok || !slices.Equal(data, []byte{0xde, 0xad}) {
			t.Errorf("no revert data in %v", err)
		}
	}
}

func TestAPendingCallSeesThePresentOnAnIdleChain(t *testing.T) {
	c, before := serve(t, "http"), time.Now().Unix()
	returnTime := ethereum.CallMsg{Data: common.FromHex("425f5260205ff3")}
	latest, err := c.CallContract(t.Context(), returnTime, nil)
	Must(t, err)
	pending, err := c.PendingCallContract(t.Context(), returnTime)
	Must(t, err)
	if !slices.Equal(latest, Word(0)) || new(big.Int).SetBytes(pending).Int64() < before {
		t.Errorf("latest %x, pending %x", latest, pending)
	}
}

func TestLogsAndFilters(t *testing.T) {
	c, home := serve(t, "http"), Home(0)
	one, two := common.Hash{31: 1}, common.Hash{31: 2}
	var logFilter, blockFilter string
	Must(t, c.call(&logFilter, "eth_newFilter", map[string]any{"topics": []any{two}}))
	Must(t, c.call(&blockFilter, "eth_newBlockFilter"))
	var last *types.Receipt
	for _, value := range []int64{1, 2, 3} {
		last = c.mine(home.Next(Recorder, Word(value)))
	}
	type query = map[string]any
	for _, test := range []struct {
		query query
		want  int
	}{
		{query{}, 1},
		{query{"fromBlock": "earliest", "address": Recorder, "topics": []any{nil}}, 3},
		{query{"fromBlock": "0x2", "toBlock": "0x3", "address": []any{Burner, Recorder}}, 2},
		{query{"fromBlock": "0x0", "address": nil, "topics": []any{[]any{one, two}}}, 2},
		{query{"fromBlock": "0x0", "topics": []any{nil, one}}, 0},
		{query{"fromBlock": "0x0", "address": Burner}, 0},
		{query{"fromBlock": "0x4"}, 0},
		{query{"blockHash": last.BlockHash}, 1},
	} {
		var logs []types.Log
		if err := c.call(&logs, "eth_getLogs", test.query); err != nil || logs == nil || len(logs) != test.want {
			t.Errorf("%v: %d logs, %v", test.query, len(logs), err)
		}
	}
	wantError(t, c.call(nil, "eth_getLogs", query{"fromBlock": "0x2", "toBlock": "0x1"}), "invalid block range")
	wantError(t, c.call(nil, "eth_getLogs", query{"fromBlock": "0x2", "toBlock": "0x4"}), "beyond current head")
	for _, want := range [][2]int{{1, 3}, {0, 0}} {
		var logs []types.Log
		var hashes []common.Hash
		Must(t, c.Client.Client().BatchCall([]rpc.BatchElem{
			{Method: "eth_getFilterChanges", Args: []any{logFilter}, Result: &logs},
			{Method: "eth_getFilterChanges", Args: []any{blockFilter}, Result: &hashes},
		}))
		if got := [2]int{len(logs), len(hashes)}; got != want {
			t.Errorf("polled %v, want %v", got, want)
		}
	}
	Must(t, c.call(nil, "eth_uninstallFilter", logFilter))
	wantError(t, c.call(nil, "eth_getFilterChanges", logFilter), "filter not found")
}

func TestSubscriptionsOnTheHTTPPort(t *testing.T) {
	c, home := serve(t, "ws"), Home(0)
	heads, logs := make(chan *types.Header, 9), make(chan types.Log, 9)
	_, err := c.SubscribeNewHead(t.Context(), heads)
	Must(t, err)
	_, err = c.SubscribeFilterLogs(t.Context(), ethereum.FilterQuery{Addresses: []common.Address{Recorder}}, logs)
	Must(t, err)
	for value := range int64(3) {
		receipt := c.mine(home.Next(Recorder, Word(value+1)))
		Eventually(t, "both notices are in", func() bool { return len(heads) > 0 && len(logs) > 0 })
		if head, log := <-heads, <-logs; head.Hash() != receipt.BlockHash || log.BlockHash != receipt.BlockHash || log.TxHash != receipt.TxHash {
			t.Errorf("head %s and log %+v for block %s", head.Hash(), log, receipt.BlockHash)
		}
	}
}

// This spells out the signed bytes as docs/contributor/node.md gives them to auditors.
func TestTheCertificateIsSignedAsDocumented(t *testing.T) {
	c := serve(t, "http")
	receipt := c.mine(Home(0).Next(Builder, nil))
	var certificate *struct {
		Number, Round hexutil.Uint64
		Hash          common.Hash
		Signatures    []hexutil.Bytes
	}
	if Must(t, c.call(&certificate, "wattmesh_getCertificate", "0x0")); certificate != nil {
		t.Error("the genesis has a certificate")
	}
	Must(t, c.call(&certificate, "wattmesh_getCertificate", "0x1"))
	genesis, err := c.HeaderByNumber(t.Context(), common.Big0)
	Must(t, err)
	block, err := c.HeaderByHash(t.Context(), certificate.Hash)
	Must(t, err)
	big := binary.BigEndian
	digest := crypto.Keccak256([]byte("wattmesh-ibft-v1"), big.AppendUint64(nil, ChainID), genesis.Hash().Bytes(), []byte{2},
		big.AppendUint64(nil, 1), big.AppendUint32(nil, uint32(certificate.Round)), receipt.BlockHash[:], make([]byte, 4))
	key, err := crypto.SigToPub(digest, certificate.Signatures[0])
	if err != nil || crypto.PubkeyToAddress(*key) != block.Coinbase {
		t.Fatalf("not the validator's signature: %v", err)
	}
}

func TestOnlyKnownHostNamesAreServed(t *testing.T) {
	c := serve(t, "http")
	for host, want := range map[string]int{"localhost:1": 200, "127.0.0.1": 200, "other.invalid": 403} {
		request, err := http.NewRequest("POST", "http://"+c.address, strings.NewReader(`{"jsonrpc":"2.0","id":1,"method":"net_version"}`))
		Must(t, err)
		request.Host = host
		request.Header.Set("Content-Type", "application/json")
		response, err := (&http.Client{Timeout: time.Minute, Transport: &http.Transport{}}).Do(request)
		Must(t, err)
		if response.Body.Close(); response.StatusCode != want {
			t.Errorf("%s: status %d", host, response.StatusCode)
		}
	}
}

func TestLaterTypesAndDamagedTransactionsAreRefusedByName(t *testing.T) {
	c := serve(t, "http")
	for want, tx := range map[string]types.TxData{
		"transaction type not supported: type 3": &types.BlobTx{},
		"transaction type not supported: type 4": &types.SetCodeTx{},
		"not a signed transaction: its value":    &types.LegacyTx{Value: new(big.Int).Lsh(common.Big1, 256)},
	} {
		wantError(t, c.SendTransaction(t.Context(), types.NewTx(tx)), want)
	}
	wantError(t, c.call(nil, "eth_sendRawTransaction", "0x"), "not a signed transaction: it is empty")
}
