package api_test

import (
	"io"
	"maps"
	"net/http"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"wattmesh/node/internal/api"
	. "wattmesh/node/internal/testnet"
)

func TestAllStorageIsListedAtAnyBlock(t *testing.T) {
	c, home := serve(t, "http"), Home(0)
	c.mine(home.Next(Recorder, Word(5)))
	c.mine(home.Next(Recorder, Word(6)))
	c.mine(home.Next(Recorder, nil)) // self-destructs
	for block, slots := range map[string]map[int64]int64{"0x0": {7: 7}, "0x1": {0: 5, 7: 7}, "0x2": {0: 6, 7: 7}, "latest": {}} {
		var got map[common.Hash]common.Hash
		Must(t, c.call(&got, "wattmesh_getStorage", Recorder, block))
		want := map[common.Hash]common.Hash{}
		for slot, value := range slots {
			want[crypto.Keccak256Hash(Word(slot))] = common.Hash(Word(value))
		}
		if !maps.Equal(got, want) {
			t.Errorf("block %s: %v, want %v", block, got, want)
		}
	}
	wantError(t, c.call(nil, "wattmesh_getStorage", Recorder, "0x9"), "not found")
}

func TestMetricsAndTraffic(t *testing.T) {
	net := New(t, 2, 0, 3600).Start(0, 1)
	net.Mine(0, Home(0).Next(Recorder, Word(1)))
	server, err := api.Serve(net.Nodes[1], api.Config{Metrics: "127.0.0.1:0"})
	Must(t, err)
	defer server.Close()
	for _, path := range []string{"/metrics", "/debug/metrics/prometheus"} {
		response, err := http.Get("http://" + server.MetricsAddress + path)
		Must(t, err)
		text, err := io.ReadAll(response.Body)
		Must(t, err)
		Must(t, response.Body.Close())
		for _, line := range []string{"chain_head_block 1\n", "p2p_peers 1\n", "wattmesh_transactions_total 1\n", "go_goroutines "} {
			if !strings.Contains(string(text), "\n"+line) {
				t.Errorf("%s lacks %q", path, line)
			}
		}
	}
	Eventually(t, "the leader has counted a proposal and two certificates", func() bool {
		count := net.Nodes[1].Traffic()["consensus"]
		return count.Messages >= 3 && count.Bytes > 3*2*65
	})
}
