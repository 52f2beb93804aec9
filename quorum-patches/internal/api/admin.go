package api

import (
	"net/netip"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"wattmesh/node/internal/mesh"
	"wattmesh/node/internal/node"
)

// adminAPI is the part of admin_* that only reads. Peers are changed in the data directory's lists.
type adminAPI struct {
	backend
	name string
}

func describeEnd(end mesh.End) object {
	return object{
		"enode": mesh.URL(end.Key, end.Endpoint), "address": crypto.PubkeyToAddress(*end.Key),
		"id": common.Bytes2Hex(crypto.Keccak256(crypto.FromECDSAPub(end.Key)[1:])),
	}
}

func (a adminAPI) NodeInfo() (object, error) {
	self, chain := a.node.Self(), a.node.Chain
	endpoint, err := netip.ParseAddrPort(self.Endpoint)
	info := describeEnd(self)
	info["name"], info["ip"], info["listenAddr"] = a.name, endpoint.Addr(), self.Endpoint
	info["ports"] = object{"discovery": 0, "listener": endpoint.Port()}
	info["protocols"] = object{"eth": object{
		"network": a.node.NetworkID(), "genesis": chain.Genesis, "head": chain.Head().Header.Hash(),
		"config": chain.Config(), "osakaBlock": chain.OsakaBlock(), "consensus": "istanbul",
	}}
	if used, free, err := chain.Disk(); err == nil {
		info["disk"] = object{"used": used, "free": free}
	}
	return info, err
}

func (a adminAPI) Peers() []object {
	peers := []object{}
	for _, p := range a.node.Peers() {
		info := describeEnd(p.Remote)
		info["caps"] = []string{node.Protocol}
		info["network"] = object{"localAddress": p.Local, "remoteAddress": p.Remote.Endpoint, "inbound": p.Inbound}
		info["protocols"] = object{"wattmesh": object{"head": p.Head, "voting": p.Voting}}
		peers = append(peers, info)
	}
	return peers
}
