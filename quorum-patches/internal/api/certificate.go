package api

import (
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/rpc"
)

// certificateAPI is wattmesh_*: what an auditor needs to check the chain without trusting the node.
type certificateAPI struct{ backend }

// GetCertificate returns a block's commit certificate; null for the genesis and for an unknown block.
func (a certificateAPI) GetCertificate(block rpc.BlockNumberOrHash) (object, error) {
	number, found, err := a.locate(&block)
	if !found {
		return nil, err
	}
	certificate, err := a.node.Chain.Certificate(number)
	if certificate == nil {
		return nil, err
	}
	signatures := make([]hexutil.Bytes, len(certificate.Signatures))
	for i := range signatures {
		signatures[i] = certificate.Signatures[i][:]
	}
	return object{
		"number": hexutil.Uint64(certificate.Height), "hash": certificate.Hash,
		"round": hexutil.Uint64(certificate.Round), "signatures": signatures,
	}, nil
}
