package api_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/gorilla/websocket"

	"wattmesh/node/internal/signed"
	. "wattmesh/node/internal/testnet"
)

const (
	endlessLogs  = "0x5b5f5f60205fa25f56"
	thousandLogs = "0x6103e85b5f5f5f60205fa3600190038060035700"
)

func creation(a *Account, gas uint64, code string) *signed.Tx {
	a.Nonce++
	return a.Sign(&types.LegacyTx{Nonce: a.Nonce - 1, Gas: gas, Data: common.FromHex(code)})
}

func TestWhatWouldTakeTooMuchMemoryIsRefusedAndTheChainGoesOn(t *testing.T) {
	c := serve(t, "http")
	for _, method := range []string{"eth_call", "eth_estimateGas", "eth_createAccessList"} {
		wantError(t, c.call(nil, method, map[string]any{"data": endlessLogs}), "44 MiB of memory")
	}
	wantError(t, c.SendTransaction(t.Context(), creation(Home(0), 2e9, endlessLogs).Decoded()), "44 MiB of memory")
	wantError(t, c.call(nil, "eth_call", map[string]any{"data": "0x622000005ffd"}), "returns 2097152 bytes")
	wantError(t, c.call(nil, "eth_call", map[string]any{"accessList": make([]struct{}, 100_000)}), "parameters may have")
	c.mine(Home(0).Next(Recorder, Word(1)))
}

// A peer's transaction gets no trial run, so the builder finds it out.
func TestAHeavyTransactionInEveryPoolDoesNotHaltTheChain(t *testing.T) {
	network, heavy := New(t, 4, 0, 1).Start(0, 1, 2, 3), creation(Home(0), 2e9, endlessLogs)
	for _, n := range network.Nodes {
		Must(t, n.Pool.Add(heavy, false))
	}
	for home, i := Home(1), 0; i < 8; i++ {
		network.Mine(i%4, home.Next(Builder, nil))
	}
	for _, n := range network.Nodes {
		Eventually(t, "the pool is empty", func() bool { return n.Pool.Get(heavy.Hash()) == nil })
		wantError(t, n.Pool.Add(heavy, false), "44 MiB of memory")
	}
}

func TestKeptCriteriaAreBounded(t *testing.T) {
	c, wide := serve(t, "ws"), map[string]any{"address": make([]common.Address, 1000)}
	var id string
	for range 131 {
		Must(t, c.call(&id, "eth_newFilter", wide))
	}
	wantError(t, c.call(nil, "eth_newFilter", wide), "end some")
	wantError(t, c.call(nil, "eth_subscribe", "logs", wide), "end some")
	Must(t, c.call(nil, "eth_uninstallFilter", id))
	Must(t, c.call(nil, "eth_subscribe", "logs", wide))
}

func TestALongListOfLogsIsWholeAndAPausedSubscriberIsClosed(t *testing.T) {
	c, home := serve(t, "http"), Home(0)
	subscribe := func() *websocket.Conn {
		socket, _, err := websocket.DefaultDialer.Dial("ws://"+c.address, nil)
		Must(t, err)
		t.Cleanup(func() { socket.Close() })
		Must(t, socket.WriteJSON(map[string]any{"jsonrpc": "2.0", "id": 1, "method": "eth_subscribe", "params": []string{"logs"}}))
		Must(t, socket.ReadJSON(new(any)))
		return socket
	}
	const total = 21_000
	// count reads up to the end of the socket, and fails at a gap.
	count := func(socket *websocket.Conn) (logs int, err error) {
		socket.SetReadDeadline(time.Now().Add(time.Minute))
		for ; logs < total; logs++ {
			var notice struct {
				Params struct {
					Result struct{ BlockNumber, LogIndex hexutil.Uint }
				}
			}
			if err := socket.ReadJSON(&notice); err != nil {
				return logs, err
			} else if got := notice.Params.Result; int(got.BlockNumber-1)*1000+int(got.LogIndex) != logs {
				t.Errorf("log %d is %+v", logs, got)
				break
			}
		}
		return logs, nil
	}
	paused, reading, read := subscribe(), subscribe(), make(chan int)
	go func() {
		logs, _ := count(reading)
		read <- logs
	}()
	for range total / 1000 {
		Must(t, c.call(nil, "eth_sendRawTransactionSync", raw(creation(home, 1e8, thousandLogs))))
	}
	var logs []json.RawMessage
	Must(t, c.call(&logs, "eth_getLogs", map[string]any{"fromBlock": "0x0"}))
	if got := <-read; got != total || len(logs) != total {
		t.Errorf("a subscriber got %d logs, and a query %d", got, len(logs))
	}
	time.Sleep(slowClient)
	if got, err := count(paused); !websocket.IsUnexpectedCloseError(err) && err != io.ErrUnexpectedEOF {
		t.Errorf("the paused subscriber got %d logs, then %v", got, err)
	}
}

func TestAConnectionTooManyIsToldSo(t *testing.T) {
	c := serve(t, "http")
	for range 1024 {
		conn, err := net.Dial("tcp", c.address)
		Must(t, err)
		defer conn.Close()
	}
	response, err := http.Get("http://" + c.address)
	Must(t, err)
	defer response.Body.Close()
	if text, _ := io.ReadAll(response.Body); response.StatusCode != 503 || !strings.Contains(string(text), "close some") {
		t.Errorf("%d %s", response.StatusCode, text)
	}
}

func TestAccessListsPendingTransactionsAndTheirTime(t *testing.T) {
	c := serve(t, "ws")
	var list struct {
		AccessList types.AccessList
		GasUsed    hexutil.Uint64
	}
	Must(t, c.call(&list, "eth_createAccessList", map[string]any{"from": Home(0).Address, "to": Recorder, "data": hexutil.Bytes(Word(1))}))
	hashes, full := make(chan common.Hash, 1), make(chan *types.Transaction, 1)
	_, err := c.Client.Client().EthSubscribe(t.Context(), hashes, "newPendingTransactions")
	Must(t, err)
	_, err = c.Client.Client().EthSubscribe(t.Context(), full, "newPendingTransactions", true)
	Must(t, err)
	tx := Home(0).Sign(&types.AccessListTx{To: &Recorder, Gas: 1e6, Data: Word(1), AccessList: list.AccessList})
	receipt := c.mine(tx)
	if fmt.Sprint(list.AccessList) != fmt.Sprint(types.AccessList{{Address: Recorder, StorageKeys: []common.Hash{{}}}}) || receipt.GasUsed != uint64(list.GasUsed) {
		t.Errorf("%+v, and it used %d", list, receipt.GasUsed)
	}
	if <-hashes != tx.Hash() || (<-full).Hash() != tx.Hash() {
		t.Error("another transaction was announced")
	}
	var found struct{ BlockTimestamp hexutil.Uint64 }
	Must(t, c.call(&found, "eth_getTransactionByHash", tx.Hash()))
	if header, err := c.HeaderByHash(t.Context(), receipt.BlockHash); err != nil || header.Time != uint64(found.BlockTimestamp) {
		t.Errorf("%d, %v", found.BlockTimestamp, err)
	}
}
