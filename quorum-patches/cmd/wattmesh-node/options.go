package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"

	"wattmesh/node/internal/api"
	"wattmesh/node/internal/node"
)

const usage = `Usage:
  wattmesh-node init --datadir DIR GENESIS   prepare a data directory
  wattmesh-node --datadir DIR [flags]        run the node
  wattmesh-node version

Flags:
`

type options struct {
	node      node.Config
	api       api.Config
	keyFile   string
	verbosity uint
}

// endpoint registers a host flag and a port flag, and returns what joins their values.
func endpoint(flags *flag.FlagSet, what, hostFlag, host, portFlag string, port uint64) func() string {
	flags.StringVar(&host, hostFlag, host, "`address` to listen on for "+what)
	flags.Func(portFlag, fmt.Sprintf("`port` for %s (default %d)", what, port), func(text string) (err error) {
		if port, err = strconv.ParseUint(text, 10, 16); err != nil {
			return errors.New("a port is a number up to 65535")
		}
		return nil
	})
	return func() string { return net.JoinHostPort(host, strconv.FormatUint(port, 10)) }
}

func list(flags *flag.FlagSet, into *[]string, name, help string) {
	flags.Func(name, help, func(text string) error {
		*into = strings.Fields(strings.ReplaceAll(text, ",", " "))
		return nil
	})
}

// parseOptions reads flags wherever they stand, and returns the other words.
func parseOptions(arguments []string, help io.Writer) (o *options, words []string, err error) {
	o = &options{api: api.Config{VirtualHosts: []string{"localhost"}}}
	flags := flag.NewFlagSet("wattmesh-node", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.StringVar(&o.node.Datadir, "datadir", "", "`directory` for the chain, the key and the peer lists")
	flags.StringVar(&o.keyFile, "nodekey", "", "`file` with the node's key in hex (default DIR/geth/nodekey, made if absent)")
	flags.Uint64Var(&o.node.NetworkID, "networkid", 0, "`number` that peers must share (default the chain id)")
	flags.BoolVar(&o.node.Mine, "mine", false, "vote whenever the key is in the validator set")
	flags.BoolVar(&o.node.Permissioned, "permissioned", false, "connect only to the nodes in permissioned-nodes.json")
	flags.BoolVar(&o.node.NoQuota, "quota.off", false, "lift the quota on each account's transactions")
	flags.UintVar(&o.verbosity, "verbosity", 3, "log `level`: 0 silent, 1 error, 2 warn, 3 info, 4 debug, 5 trace")
	flags.Bool("nodiscover", false, "accepted for Quorum's sake: the node never discovers peers")
	nat := flags.String("nat", "none", "accepted for Quorum's sake: only `none`")
	http, ws := flags.Bool("http", false, "serve JSON-RPC over HTTP"), flags.Bool("ws", false, "serve JSON-RPC over WebSocket")
	flags.BoolVar(&o.node.AllToAll, "ibft.classic", false, "send every vote to every validator; all validators must agree on this")
	metrics := flags.Bool("metrics", false, "serve Prometheus metrics")
	metricsAt := endpoint(flags, "metrics", "metrics.addr", "127.0.0.1", "metrics.port", 6060)
	peerAt := endpoint(flags, "peers", "p2p.addr", "0.0.0.0", "port", 30303)
	httpAt := endpoint(flags, "HTTP", "http.addr", "127.0.0.1", "http.port", 8545)
	wsAt := endpoint(flags, "WebSocket", "ws.addr", "127.0.0.1", "ws.port", 8546)
	list(flags, &o.api.VirtualHosts, "http.vhosts", "host `names` under which HTTP answers, or * (default localhost)")
	list(flags, &o.api.CORSDomains, "http.corsdomain", "web `origins` that may use HTTP, or *")
	list(flags, &o.api.WSOrigins, "ws.origins", "web `origins` that may use WebSocket, or * (default localhost)")

	for err = flags.Parse(arguments); err == nil && flags.NArg() > 0; err = flags.Parse(flags.Args()[1:]) {
		words = append(words, flags.Arg(0))
	}
	if errors.Is(err, flag.ErrHelp) {
		fmt.Fprint(help, usage)
		flags.SetOutput(help)
		flags.PrintDefaults()
	}
	if err == nil && *nat != "none" {
		err = fmt.Errorf("--nat %s is not supported: use --nat none and list reachable addresses in static-nodes.json", *nat)
	}
	o.node.Listen = peerAt()
	if *http {
		o.api.HTTP = httpAt()
	}
	if *metrics {
		o.api.Metrics = metricsAt()
	}
	if *ws {
		o.api.WS = wsAt()
	}
	return o, words, err
}
