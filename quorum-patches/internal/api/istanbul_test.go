package api_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/ethclient"
	"github.com/ethereum/go-ethereum/rpc"

	"wattmesh/node/internal/api"
	. "wattmesh/node/internal/testnet"
)

func dial(t *testing.T, url string, options ...rpc.ClientOption) client {
	c, err := rpc.DialOptions(t.Context(), url, options...)
	Must(t, err)
	t.Cleanup(c.Close)
	return client{Client: ethclient.NewClient(c), t: t}
}

func (c client) want(want string, method string, args ...any) {
	c.t.Helper()
	var result any
	Must(c.t, c.call(&result, method, args...))
	if got := fmt.Sprint(result); !strings.Contains(got, strings.ToLower(want)) && !strings.Contains(got, want) {
		c.t.Errorf("%s%v is %s, want %s", method, args, got, want)
	}
}

func TestIstanbulAndAdmin(t *testing.T) {
	net := New(t, 2, 0, 3600).Start(0, 1)
	server, err := api.Serve(net.Nodes[1], api.Config{
		HTTP: "127.0.0.1:0", WS: "127.0.0.1:0", WSNamespaces: []string{"eth", "debug"},
	})
	Must(t, err)
	defer server.Close()
	c := dial(t, "http://"+server.HTTPAddress)
	a, b, x := fmt.Sprintf("%#x", net.Nodes[0].Address()), fmt.Sprintf("%#x", net.Nodes[1].Address()), fmt.Sprintf("%#x", common.Address{1})
	c.want("map[numBlocks:0 ", "istanbul_status")
	c.want("Committers:[]", "istanbul_getSignersFromBlock")
	c.want("<nil>", "istanbul_propose", x, true)
	Eventually(t, "the ballot is cast", func() bool { return net.Nodes[1].Chain.Head().Number == 1 })
	hash := net.Nodes[1].Chain.Head().Header.Hash()

	c.want(b, "istanbul_nodeAddress")
	c.want("true", "istanbul_isValidator")
	c.want("["+a+" "+b+"]", "istanbul_getValidators", "0x0")
	c.want("["+a+" "+b+"]", "istanbul_getValidatorsAtHash", hash)
	signers := fmt.Sprintf("map[Author:%s Committers:[%s %s] Hash:%s Number:1]", b, a, b, hash)
	c.want(signers, "istanbul_getSignersFromBlock", "latest")
	c.want(signers, "istanbul_getSignersFromBlockByHash", hash)
	c.want(fmt.Sprintf("map[epoch:30000 hash:%s number:1 policy:0 tally:map[%s:map[authorize:true votes:1]] validators:[%s %s] "+
		"votes:[map[address:%[2]s authorize:true block:1 validator:%[4]s]]]", hash, x, a, b), "istanbul_getSnapshotAtHash", hash)
	c.want("votes:[]", "istanbul_getSnapshot", "0x0")
	c.want(fmt.Sprintf("map[numBlocks:1 sealerActivity:map[%s:0 %s:1]]", a, b), "istanbul_status", "0x0", "0x1")
	wantError(t, c.call(nil, "istanbul_status", "0x1"), "or neither")
	wantError(t, c.call(nil, "istanbul_status", "0x1", "0x0"), "earlier one first")
	wantError(t, c.call(nil, "istanbul_getValidators", "0x9"), "not found")

	page := dial(t, "http://"+server.HTTPAddress, rpc.WithHeaders(http.Header{"Origin": {"http://localhost"}}))
	wantError(t, page.call(nil, "istanbul_discard", x), "not permitted")
	wantError(t, page.call(nil, "istanbul_propose", x, false), "not permitted")
	c.want("map["+x+":true]", "istanbul_candidates")
	c.want("<nil>", "istanbul_discard", x)
	c.want("map[]", "istanbul_candidates")

	c.want("enode:"+net.Nodes[1].URL(), "admin_nodeInfo")
	c.want("enode:"+net.Nodes[0].URL(), "admin_peers")
	socket := dial(t, "ws://"+server.WSAddress)
	socket.want("consensus:map[bytes:", "wattmesh_traffic")
	wantError(t, socket.call(nil, "istanbul_candidates"), "does not exist")
}
