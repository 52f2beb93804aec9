package api

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rpc"

	"wattmesh/node/internal/rules"
)

const (
	defaultStatusBlocks = 64
	maxStatusBlocks     = 100_000
)

// istanbulAPI is istanbul_*, in GoQuorum's shapes: its numbers are plain, not hex.
type istanbulAPI struct {
	backend
	operators operators
}

func atHash(hash common.Hash) *rpc.BlockNumberOrHash {
	block := byHash(hash)
	return &block
}

func (a istanbulAPI) NodeAddress() common.Address         { return a.node.Address() }
func (a istanbulAPI) Candidates() map[common.Address]bool { return a.node.Candidates() }

func (a istanbulAPI) Propose(ctx context.Context, candidate common.Address, add bool) error {
	if err := a.operators.check(ctx); err != nil {
		return err
	}
	return a.node.Propose(rules.Ballot{Candidate: candidate, Add: add})
}

func (a istanbulAPI) Discard(ctx context.Context, candidate common.Address) error {
	if err := a.operators.check(ctx); err != nil {
		return err
	}
	a.node.Discard(candidate)
	return nil
}

// GetValidators returns the set after a block, which signs the next one.
func (a istanbulAPI) GetValidators(block *rpc.BlockNumberOrHash) ([]common.Address, error) {
	header, err := a.header(block)
	if err != nil {
		return nil, err
	}
	membership, err := a.node.Chain.Membership(header.Number.Uint64())
	return membership.Validators, err
}

func (a istanbulAPI) GetValidatorsAtHash(hash common.Hash) ([]common.Address, error) {
	return a.GetValidators(atHash(hash))
}

func (a istanbulAPI) IsValidator(block *rpc.BlockNumberOrHash) (bool, error) {
	validators, err := a.GetValidators(block)
	return slices.Contains(validators, a.node.Address()), err
}

func (a istanbulAPI) GetSignersFromBlock(block *rpc.BlockNumberOrHash) (object, error) {
	header, err := a.header(block)
	if err != nil {
		return nil, err
	}
	committers, err := a.node.Committers(header.Number.Uint64())
	return object{"Number": header.Number, "Hash": header.Hash(), "Author": header.Coinbase, "Committers": committers}, err
}

func (a istanbulAPI) GetSignersFromBlockByHash(hash common.Hash) (object, error) {
	return a.GetSignersFromBlock(atHash(hash))
}

func (a istanbulAPI) GetSnapshot(block *rpc.BlockNumberOrHash) (object, error) {
	header, err := a.header(block)
	if err != nil {
		return nil, err
	}
	membership, err := a.node.Chain.Membership(header.Number.Uint64())
	votes, tally := []object{}, map[common.Address]object{}
	for _, open := range membership.Open {
		votes = append(votes, object{"validator": open.Voter, "block": open.Block, "address": open.Candidate, "authorize": open.Add})
		tally[open.Candidate] = object{"authorize": open.Add, "votes": membership.Support(open.Ballot)}
	}
	const roundRobin = 0
	return object{
		"epoch": a.node.Chain.Epoch, "number": header.Number, "hash": header.Hash(),
		"validators": membership.Validators, "policy": roundRobin, "votes": votes, "tally": tally,
	}, err
}

func (a istanbulAPI) GetSnapshotAtHash(hash common.Hash) (object, error) {
	return a.GetSnapshot(atHash(hash))
}

// Status counts the blocks that each validator built from first to last, both included.
func (a istanbulAPI) Status(first, last *rpc.BlockNumber) (object, error) {
	head := a.node.Chain.Head().Number
	from, to := head+1-min(head, defaultStatusBlocks), head
	if (first == nil) != (last == nil) {
		return nil, invalidParams("give the first and the last block, or neither")
	} else if first != nil {
		if from, to = a.height(*first), a.height(*last); from > to || to-from >= maxStatusBlocks {
			return nil, invalidParams(fmt.Sprintf("give a range of 1 to %d blocks, the earlier one first", maxStatusBlocks))
		}
	}
	end := byNumber(rpc.BlockNumber(to))
	validators, err := a.GetValidators(&end)
	if err != nil {
		return nil, err
	}
	activity := map[common.Address]int{}
	for _, validator := range validators {
		activity[validator] = 0
	}
	from = max(from, 1) // nobody built the genesis
	for number := from; number <= to; number++ {
		header, err := a.node.Chain.Header(number)
		if header == nil {
			return nil, errors.Join(errNoHeader, err)
		}
		activity[header.Coinbase]++
	}
	return object{"sealerActivity": activity, "numBlocks": to + 1 - from}, nil
}
