package api

import (
	"slices"

	"github.com/ethereum/go-ethereum/log"

	"wattmesh/node/internal/jsonrpc"
	"wattmesh/node/internal/node"
)

// services holds what answers in each namespace. The transports share them, and so their limits.
type services map[string][]any

func newServices(n *node.Node, config Config) services {
	b := newBackend(n)
	return services{
		"eth":      {blockAPI{b}, newTxAPI(b), stateAPI{b}, feeAPI{b}, newFilterAPI(b), subscriptionAPI{b}, nodeAPI{b}},
		"net":      {netAPI{b}},
		"web3":     {web3API{config.Version}},
		"txpool":   {poolAPI{b}},
		"admin":    {adminAPI{b, config.Version}},
		"istanbul": {istanbulAPI{b, config.Operators}},
		"wattmesh": {certificateAPI{b}, newInspectAPI(b)},
	}
}

// server serves the wanted namespaces; nil means all. No Quorum command line names wattmesh, so it comes with eth.
func (s services) server(wanted []string, flag string, limits *jsonrpc.Limits) *jsonrpc.Server {
	if absent := slices.DeleteFunc(slices.Clone(wanted), func(name string) bool { return s[name] != nil }); len(absent) > 0 {
		log.Warn("This node has no such RPC namespaces", "flag", flag, "names", absent)
	}
	server := jsonrpc.NewServer(limits)
	for namespace, receivers := range s {
		if wanted != nil && !slices.Contains(wanted, namespace) && (namespace != "wattmesh" || !slices.Contains(wanted, "eth")) {
			continue
		}
		for _, receiver := range receivers {
			server.Register(namespace, receiver)
		}
	}
	return server
}
