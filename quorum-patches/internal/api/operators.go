package api

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"wattmesh/node/internal/jsonrpc"
)

// operators are the networks, besides loopback, whose clients may change how the node votes.
type operators []netip.Prefix

func (o operators) check(ctx context.Context) error {
	client := jsonrpc.ClientOf(ctx)
	return o.admit(client.Address, client.Origin)
}

func (o operators) admit(remote, origin string) error {
	// A browser on the operator's machine is a loopback client, whoever wrote the page.
	if origin != "" {
		return errors.New("not permitted from a web page; send the request without an Origin header")
	}
	endpoint, err := netip.ParseAddrPort(remote)
	address := endpoint.Addr().Unmap().WithZone("")
	if err == nil && (address.IsLoopback() || slices.ContainsFunc(o, func(p netip.Prefix) bool { return p.Contains(address) })) {
		return nil
	}
	return fmt.Errorf("not permitted from %s; call this on the node's own machine over loopback, or add the address to --rpc.operators", address)
}
