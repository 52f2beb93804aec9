package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"wattmesh/node/internal/api"
	"wattmesh/node/internal/mesh"
	"wattmesh/node/internal/node"
	"wattmesh/node/internal/pool"
)

const usage = `Usage:
  wattmesh-node init --datadir DIR GENESIS   prepare a data directory
  wattmesh-node key --datadir DIR            make the node key if absent; print its address and public key
  wattmesh-node --datadir DIR [flags]        run the node
  wattmesh-node vouch --datadir DIR          let a stopped validator vote without hearing its peers; see docs/operator/chain.md
  wattmesh-node check --datadir DIR          read all of a stopped node's data, and report damage
  wattmesh-node version

GoQuorum's usual flags are accepted too. The log names those that have no effect here.

Flags:
`

type options struct {
	node      node.Config
	api       api.Config
	keyFile   string
	identity  string
	verbosity uint
	ignored   []ignoredFlag
}

type ignoredFlag struct{ name, reason string }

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

// server registers the flags of a server that is off by default. It returns what gives its address, if it is on.
func server(flags *flag.FlagSet, name, what string, port uint64) func() string {
	on := flags.Bool(name, false, "serve "+what)
	address := endpoint(flags, what, name+".addr", "127.0.0.1", name+".port", port)
	return func() string {
		if !*on {
			return ""
		}
		// An unset variable in a script must not open the port to the network.
		if strings.HasPrefix(address(), ":") {
			return "127.0.0.1" + address()
		}
		return address()
	}
}

func split(text string) []string { return strings.Fields(strings.ReplaceAll(text, ",", " ")) }

func list(flags *flag.FlagSet, into *[]string, name, help string) {
	flags.Func(name, help, func(text string) error {
		*into = split(text)
		return nil
	})
}

func nodeFlags(flags *flag.FlagSet, c *node.Config) (finish func()) {
	flags.StringVar(&c.Datadir, "datadir", "", "`directory` for the chain, the key and the peer lists")
	flags.Uint64Var(&c.NetworkID, "networkid", 0, "`number` that peers must share (default the chain id)")
	flags.BoolVar(&c.Mine, "mine", false, "vote whenever the key is in the validator set")
	flags.BoolVar(&c.Permissioned, "permissioned", false, "connect only to the nodes in permissioned-nodes.json")
	flags.BoolVar(&c.AllToAll, "ibft.classic", false, "send every vote to every validator; all validators must agree on this")
	flags.DurationVar(&c.ClockOffset, "test.clockoffset", 0, "for tests only: add a `duration`, such as -24h, to the clock")
	flags.Func("retain", "prune blocks and state after this many `days`, and keep only their logs (default 0: keep all)", func(text string) error {
		days, err := strconv.ParseUint(text, 10, 16)
		if c.Retain = time.Duration(days) * 24 * time.Hour; err != nil {
			return errors.New("give a whole number of days, such as 30")
		}
		return nil
	})
	strangers := flags.Uint("maxpeers", mesh.DefaultStrangers, "`number` of peers to take besides those in static-nodes.json")
	listen := endpoint(flags, "peers", "p2p.addr", "0.0.0.0", "port", 30303)
	c.Quota = pool.DefaultQuota
	flags.Uint64Var(&c.Quota.Waiting, "quota.waiting", c.Quota.Waiting, "`number` of transactions that an account may have waiting")
	flags.Uint64Var(&c.Quota.Transactions, "quota.txs", c.Quota.Transactions, "`number` of transactions that an account may send a second")
	flags.Uint64Var(&c.Quota.Bytes, "quota.bytes", c.Quota.Bytes, "`bytes` that an account may send a second")
	flags.Uint64Var(&c.Quota.Gas, "quota.gas", c.Quota.Gas, "`gas` that an account may use a second")
	noQuota := flags.Bool("quota.off", false, "lift the whole quota")
	return func() {
		c.Listen, c.Strangers = listen(), strangers
		if *noQuota {
			c.Quota = pool.Quota{}
		}
	}
}

func apiFlags(flags *flag.FlagSet, c *api.Config) (finish func()) {
	http, ws := server(flags, "http", "JSON-RPC over HTTP", 8545), server(flags, "ws", "JSON-RPC over WebSocket", 8546)
	metrics := server(flags, "metrics", "Prometheus metrics", 6060)
	c.VirtualHosts = []string{"localhost"}
	list(flags, &c.VirtualHosts, "http.vhosts", "host `names` under which HTTP answers, or * (default localhost)")
	list(flags, &c.CORSDomains, "http.corsdomain", "web `origins` that may use HTTP, or *")
	list(flags, &c.WSOrigins, "ws.origins", "web `origins` that may use WebSocket, or * (default localhost)")
	list(flags, &c.HTTPNamespaces, "http.api", "`namespaces` to serve over HTTP (default all)")
	list(flags, &c.WSNamespaces, "ws.api", "`namespaces` to serve over WebSocket (default all)")
	flags.Func("rpc.operators", "`addresses` or networks, besides loopback, that may propose validators", func(text string) error {
		for _, word := range split(text) {
			network, err := netip.ParsePrefix(word)
			if address, notPlain := netip.ParseAddr(word); notPlain == nil {
				network, err = address.Prefix(address.BitLen())
			}
			if err != nil {
				return errors.New("give IP addresses or networks, such as 192.168.1.5,10.0.0.0/24")
			}
			c.Operators = append(c.Operators, network)
		}
		return nil
	})
	return func() { c.HTTP, c.WS, c.Metrics = http(), ws(), metrics() }
}

// parseOptions reads flags wherever they stand, and returns the other words.
func parseOptions(arguments []string, help io.Writer) (o *options, words []string, err error) {
	o = new(options)
	own := flag.NewFlagSet("wattmesh-node", flag.ContinueOnError)
	own.StringVar(&o.keyFile, "nodekey", "", "`file` with the node's key in hex (default DIR/geth/nodekey, made if absent)")
	own.StringVar(&o.identity, "identity", "", "`name` to show in web3_clientVersion and admin_nodeInfo")
	own.UintVar(&o.verbosity, "verbosity", 3, "log `level`: 0 silent, 1 error, 2 warn, 3 info, 4 debug, 5 trace")
	defer nodeFlags(own, &o.node)()
	defer apiFlags(own, &o.api)()

	all := flag.NewFlagSet(own.Name(), flag.ContinueOnError)
	all.SetOutput(io.Discard)
	own.VisitAll(func(f *flag.Flag) { all.Var(f.Value, f.Name, f.Usage) })
	acceptQuorumFlags(all, o)
	for err = all.Parse(arguments); err == nil && all.NArg() > 0; err = all.Parse(all.Args()[1:]) {
		words = append(words, all.Arg(0))
	}
	if errors.Is(err, flag.ErrHelp) {
		fmt.Fprint(help, usage)
		own.SetOutput(help)
		own.PrintDefaults()
	}
	if err != nil && strings.Contains(err.Error(), "flag -nodekeyhex") { // the library's text quotes the key
		_, reason, _ := strings.Cut(err.Error(), "flag -nodekeyhex")
		err = errors.New("--nodekeyhex" + reason)
	}
	return o, words, err
}
