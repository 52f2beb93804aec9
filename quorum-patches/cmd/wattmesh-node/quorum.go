package main

import (
	"errors"
	"flag"
	"strings"
)

// A quorumFlags is a group of GoQuorum's flags that mean nothing here. A trailing = marks one that takes a value.
type quorumFlags struct{ names, reason string }

// ignoredFlags let a GoQuorum command line start this node.
var ignoredFlags = []quorumFlags{
	{"bootnodes= v5disc netrestrict= discovery.dns=", "peers come only from static-nodes.json"},
	{"gcmode= txlookuplimit= snapshot", "the node keeps every block, receipt and past state, unless it has --retain"},
	{"cache= cache.database= cache.trie= cache.gc= cache.snapshot=", "the caches have a fixed, small size"},
	{"ipcpath=", "there is no IPC; use HTTP on loopback"},
	{"istanbul.blockperiod= istanbul.requesttimeout=", "blocks follow transactions, and the genesis sets the timeout"},
	{"miner.threads= minerthreads= miner.etherbase= miner.extradata= miner.recommit=", "the node key builds the blocks"},
	{"miner.gasprice= gasprice= miner.gaslimit= miner.gastarget= rpc.gascap= rpc.txfeecap= txpool.pricelimit=", "gas is free, and the genesis sets its limit"},
	{"txpool.accountslots= txpool.accountqueue= txpool.globalslots= txpool.globalqueue= txpool.lifetime= txpool.nolocals", "see --quota.waiting"},
	{"unlock= password= keystore= allow-insecure-unlock nousb", "the node holds no accounts; clients sign their transactions"},
	{"rpc.allow-unprotected-txs", "transactions must name the chain id"},
	{"revertreason vmdebug vmodule= emitcheckpoints debug log.json", "the log has one form, and eth_call gives revert reasons"},
	{"pprof pprof.addr= pprof.port= metrics.expensive", "metrics are at --metrics.addr and --metrics.port"},
	{"graphql graphql.corsdomain= graphql.vhosts= ethstats=", "the node serves only JSON-RPC and metrics"},
}

// refusedFlags promise something that the operator must not believe to have.
var refusedFlags = []quorumFlags{
	{"raft raftport= raftjoinexisting= raftblocktime=", "the only consensus is IBFT"},
	{"ptm.url= ptm.socket= ptm.timeout= ptm.tls.mode= privacymarker.enable multitenancy", "there are no private transactions"},
	{"nodekeyhex=", "other users could read the key in the list of processes; use --nodekey FILE"},
	{"config=", "there is no TOML file; give flags"},
}

func (q quorumFlags) register(flags *flag.FlagSet, given func(name string) error) {
	for _, spelling := range strings.Fields(q.names) {
		name, takesValue := strings.CutSuffix(spelling, "=")
		define := flags.BoolFunc
		if takesValue {
			define = flags.Func
		}
		define(name, "", func(string) error { return given(name) })
	}
}

// acceptQuorumFlags notes in o which of them were given.
func acceptQuorumFlags(flags *flag.FlagSet, o *options) {
	ignore := func(name, reason string) error {
		o.ignored = append(o.ignored, ignoredFlag{"--" + name, reason})
		return nil
	}
	for _, group := range ignoredFlags {
		group.register(flags, func(name string) error { return ignore(name, group.reason) })
	}
	for _, group := range refusedFlags {
		group.register(flags, func(string) error { return errors.New(group.reason) })
	}
	// These ask for what the node does anyway.
	quorumFlags{names: "nodiscover ipcdisable"}.register(flags, func(string) error { return nil })
	flags.Func("syncmode", "", func(mode string) error {
		if mode == "full" {
			return nil
		}
		return ignore("syncmode", "the node executes every block, unless it has --retain")
	})
	flags.Func("nat", "", func(mode string) error {
		if strings.HasPrefix(mode, "extip:") {
			return ignore("nat", "peers take this node's address from their static-nodes.json")
		} else if mode != "none" {
			return errors.New("use --nat none and list reachable addresses in static-nodes.json")
		}
		return nil
	})
}
