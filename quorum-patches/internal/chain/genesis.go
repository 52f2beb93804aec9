package chain

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/common/math"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"wattmesh/node/internal/rules"
	"wattmesh/node/internal/textfile"
)

const (
	defaultEpoch          = 30000
	defaultTimeoutSeconds = 1
	maxTimeoutSeconds     = 3600
	maxGenesisTime        = 1 << 40
)

// Spec identifies a chain and holds its settings.
type Spec struct {
	Genesis        common.Hash
	ChainID        uint64
	Epoch          uint64
	TimeoutSeconds uint64
}

// Genesis is a checked genesis file.
type Genesis struct {
	Spec
	block       *Block
	alloc       types.GenesisAlloc
	first       rules.Membership
	permissions permissions
	osakaBlock  uint64
}

type bftSettings struct {
	EpochLength           uint64 `json:"epochlength"`
	RequestTimeoutSeconds uint64 `json:"requesttimeoutseconds"`
}

type genesisFile struct {
	Config struct {
		ChainID     uint64          `json:"chainId"`
		OsakaBlock  *uint64         `json:"osakaBlock"`
		QBFT        *bftSettings    `json:"qbft"`
		IBFT        *bftSettings    `json:"ibft"`
		Permissions json.RawMessage `json:"permissions"`
	} `json:"config"`
	Timestamp math.HexOrDecimal64 `json:"timestamp"`
	ExtraData hexutil.Bytes       `json:"extraData"`
	GasLimit  math.HexOrDecimal64 `json:"gasLimit"`
	Alloc     types.GenesisAlloc  `json:"alloc"`
}

// ParseGenesis reads a genesis file in GoQuorum's QBFT form. Of its fork schedule, only osakaBlock counts.
func ParseGenesis(data []byte) (*Genesis, error) {
	var file genesisFile
	if err := textfile.ParseJSON(data, &file); err != nil {
		return nil, err
	}
	settings := cmp.Or(file.Config.QBFT, file.Config.IBFT)
	switch {
	case file.Config.ChainID == 0:
		return nil, errors.New("config.chainId is missing; set it to a positive number")
	case settings == nil:
		return nil, errors.New(`config.qbft is missing; add "qbft": {"requesttimeoutseconds": 1}`)
	case settings.RequestTimeoutSeconds > maxTimeoutSeconds:
		return nil, fmt.Errorf("config.qbft.requesttimeoutseconds is %d; set it to at most %d", settings.RequestTimeoutSeconds, maxTimeoutSeconds)
	case uint64(file.GasLimit) < params.TxGas || uint64(file.GasLimit) > params.MaxGasLimit:
		return nil, fmt.Errorf("gasLimit is %d; set it between %d and 2^63-1", file.GasLimit, params.TxGas)
	case file.Timestamp > maxGenesisTime:
		return nil, fmt.Errorf("timestamp is %d; give it in seconds since 1970", file.Timestamp)
	}
	for address, account := range file.Alloc {
		if account.Balance.Sign() < 0 {
			return nil, fmt.Errorf("alloc.%s.balance is negative; set it to 0 or more", address)
		}
	}
	permitted, err := parsePermissions(file.Config.Permissions)
	if err != nil {
		return nil, err
	}
	extra, err := rules.DecodeExtra(file.ExtraData)
	if err != nil {
		return nil, err
	}
	validators := extra.Validators
	slices.SortFunc(validators, common.Address.Cmp)
	if n := len(validators); n == 0 || n > rules.MaxValidators || len(slices.Compact(validators)) != n {
		return nil, fmt.Errorf("extraData lists %d validators; list 1 to %d, each once", n, rules.MaxValidators)
	}
	block := (&core.Genesis{
		Config:     shanghai(file.Config.ChainID),
		Timestamp:  uint64(file.Timestamp),
		ExtraData:  rules.Extra{Validators: validators}.Encode(),
		GasLimit:   uint64(file.GasLimit),
		Difficulty: new(big.Int),
		Mixhash:    rules.IstanbulDigest,
		BaseFee:    new(big.Int),
		Alloc:      file.Alloc,
	}).ToBlock()
	spec := Spec{
		Genesis:        block.Hash(),
		ChainID:        file.Config.ChainID,
		Epoch:          cmp.Or(settings.EpochLength, defaultEpoch),
		TimeoutSeconds: cmp.Or(settings.RequestTimeoutSeconds, defaultTimeoutSeconds),
	}
	osakaBlock := uint64(unscheduled)
	if file.Config.OsakaBlock != nil {
		osakaBlock = *file.Config.OsakaBlock
	}
	return &Genesis{spec, ownBlock(block.Header(), nil), file.Alloc, rules.Membership{Validators: validators}, permitted, osakaBlock}, nil
}
