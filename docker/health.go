// Command health is the health check of the node's image, which has no shell and no HTTP client.
// It fails unless the node in its container answers, and has enough peers.
package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"
)

func main() {
	port := flag.Uint("port", 8545, "the node's JSON-RPC `port`")
	wanted := flag.Uint64("peers", 0, "the least `number` of peers")
	flag.Parse()
	peers, err := peerCount(*port)
	if err == nil && peers < *wanted {
		err = fmt.Errorf("the node has %d peers, and needs %d", peers, *wanted)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func peerCount(port uint) (uint64, error) {
	client := http.Client{Timeout: 10 * time.Second}
	request := strings.NewReader(`{"jsonrpc": "2.0", "id": 1, "method": "net_peerCount"}`)
	response, err := client.Post(fmt.Sprintf("http://127.0.0.1:%d", port), "application/json", request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	var reply struct{ Result string }
	if err := json.NewDecoder(response.Body).Decode(&reply); err != nil {
		return 0, err
	}
	return strconv.ParseUint(reply.Result, 0, 64)
}
