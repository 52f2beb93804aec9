package chain_test

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math/big"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/common/math"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/signed"
	. "wattmesh/node/internal/testnet"
)

var ethereumTests = flag.String("ethereum", "", "a checkout of ethereum/tests")

// leftOut matches the files that are not run, by the reason.
var leftOut = map[string]*regexp.Regexp{
	"stress tests":    regexp.MustCompile(`stTimeConsuming|vmPerformance|stQuadraticComplexityTest|stAttackTest|stMemoryStressTest|Call50000|Return50000`),
	"proofs of blobs": regexp.MustCompile(`point_evaluation`),
	// They create a contract on an account that has only storage.
	"EIP-7610, which go-ethereum does not follow": regexp.MustCompile(
		`RevertInCreateInInit\w*Paris|InitCollisionParis|create2collisionStorageParis|dynamicAccountOverwriteEmpty_Paris`),
}

// mainnet has the rules of a release by the tests' name for it; nil for one that the node never follows.
func mainnet(release string) *params.ChainConfig {
	config, always := *params.MergedTestChainConfig, new(uint64)
	config.CancunTime, config.PragueTime, config.OsakaTime = nil, nil, nil
	switch release {
	case "Osaka":
		config.OsakaTime = always
		fallthrough
	case "Prague":
		config.PragueTime = always
		fallthrough
	case "Cancun":
		config.CancunTime = always
	case "Shanghai":
	default:
		return nil
	}
	return &config
}

// eachVector runs the tests of a folder's files, and counts their cases by outcome.
func eachVector[T any](t *testing.T, folder string, run func(vector T, note func(outcome string, err error))) {
	if *ethereumTests == "" {
		t.Skip("make test-ethereum runs this")
	}
	counts := map[string]int{}
	Must(t, filepath.WalkDir(filepath.Join(*ethereumTests, folder), func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(path) != ".json" {
			return err
		}
		for reason, names := range leftOut {
			if names.MatchString(strings.TrimPrefix(path, filepath.Clean(*ethereumTests))) {
				counts["files left out: "+reason]++
				return nil
			}
		}
		var vectors map[string]T
		text, err := os.ReadFile(path)
		if err == nil {
			err = json.Unmarshal(text, &vectors)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		for name, vector := range vectors {
			run(vector, func(outcome string, err error) {
				if err != nil {
					t.Errorf("%s, %s: %v", path, name, err)
					outcome = "failed"
				}
				counts[outcome]++
			})
		}
		return nil
	}))
	for outcome, count := range counts {
		t.Logf("%6d %s", count, outcome)
	}
	if counts["passed"] == 0 {
		t.Errorf("%s has no test for Shanghai or a later release", folder)
	}
}

// withState opens a chain with mainnet's id, for the time of one function.
func withState(t *testing.T, alloc types.GenesisAlloc, use func(*chain.Chain)) {
	var file map[string]any
	Must(t, json.Unmarshal(GenesisJSON(1, Builder), &file))
	file["alloc"], file["config"].(map[string]any)["chainId"] = alloc, 1
	text, err := json.Marshal(file)
	Must(t, err)
	datadir := Init(t, text)
	c, err := chain.Open(datadir)
	Must(t, err)
	use(c)
	Must(t, errors.Join(c.Close(), os.RemoveAll(datadir)))
}

type environment struct {
	CurrentCoinbase                                                  common.Address
	CurrentRandom                                                    common.Hash
	CurrentBaseFee, CurrentGasLimit, CurrentNumber, CurrentTimestamp math.HexOrDecimal256
}

func (e *environment) run(c *chain.Chain, release string, tx *signed.Tx) (*chain.Executed, error) {
	header := &types.Header{
		Coinbase: e.CurrentCoinbase, MixDigest: e.CurrentRandom, Difficulty: new(big.Int),
		BaseFee: (*big.Int)(&e.CurrentBaseFee), GasLimit: (*big.Int)(&e.CurrentGasLimit).Uint64(),
		Number: (*big.Int)(&e.CurrentNumber), Time: (*big.Int)(&e.CurrentTimestamp).Uint64(),
	}
	hashes := func(number uint64) common.Hash { return crypto.Keccak256Hash(fmt.Append(nil, number)) }
	return c.RunIn(mainnet(release), header, hashes, tx)
}

// foreign names what the node is meant to treat differently from Ethereum, if anything.
func foreign(raw []byte, release string, baseFee *big.Int) string {
	var tx types.Transaction
	if tx.UnmarshalBinary(raw) != nil {
		return ""
	}
	switch {
	case tx.Type() > types.DynamicFeeTxType:
		return "left out: a blob or set-code transaction"
	case tx.GasTipCap().Cmp(tx.GasFeeCap()) < 0 && baseFee.Sign() > 0:
		return "left out: its price depends on a base fee"
	case tx.Cost().BitLen() > 256 && new(big.Int).Sub(tx.Cost(), tx.Value()).BitLen() <= 256:
		return "left out: well formed, but no account could pay for it"
	case release == "Osaka" && tx.Gas() > params.MaxTxGas:
		return "left out: over Osaka's cap on gas"
	}
	return ""
}

type stateCase struct {
	Hash, Logs      common.Hash
	TxBytes         hexutil.Bytes
	ExpectException string
}

func (want *stateCase) check(got *chain.Executed, refusal error) error {
	if (refusal != nil) != (want.ExpectException != "") {
		return fmt.Errorf("the refusal is %v, want %q", refusal, want.ExpectException)
	} else if got == nil {
		return nil
	}
	logs := []*types.Log{}
	for _, receipt := range got.Receipts {
		logs = append(logs, receipt.Logs...)
	}
	encoded, err := rlp.EncodeToBytes(logs)
	if root, hash := got.Block.Header.Root, crypto.Keccak256Hash(encoded); root != want.Hash || hash != want.Logs {
		return fmt.Errorf("state %s and logs %s, want %s and %s", root, hash, want.Hash, want.Logs)
	}
	return err
}

// Each case goes through the node's reader of transactions, its meter, its execution and its database.
func TestEthereumsStateTests(t *testing.T) {
	type vector struct {
		Env  environment
		Pre  types.GenesisAlloc
		Post map[string][]stateCase
	}
	eachVector(t, "GeneralStateTests", func(v vector, note func(string, error)) {
		withState(t, v.Pre, func(c *chain.Chain) {
			var last *chain.Executed
			for release, cases := range v.Post {
				for i, want := range cases {
					if mainnet(release) == nil {
						break
					} else if reason := foreign(want.TxBytes, release, (*big.Int)(&v.Env.CurrentBaseFee)); reason != "" {
						note(reason, nil)
						continue
					}
					var got *chain.Executed
					tx, refusal := signed.Parse(want.TxBytes)
					if refusal == nil {
						got, refusal = v.Env.run(c, release, tx)
					}
					if errors.Is(refusal, chain.ErrTooHeavy) {
						note("left out: over the node's limit of memory", nil)
					} else if err := want.check(got, refusal); err != nil {
						note("", fmt.Errorf("%s, case %d: %w", release, i, err))
					} else if note("passed", nil); refusal == nil {
						last = got
					}
				}
			}
			if last != nil {
				Must(t, c.Commit(last, &ibft.Certificate{}))
			}
		})
	})
}

// A transaction counts as valid if a block takes it from a sender that has its nonce and ample ether.
func TestEthereumsTransactionTests(t *testing.T) {
	type vector struct {
		TxBytes string
		Result  map[string]struct {
			Hash      common.Hash
			Sender    common.Address
			Exception string
		}
	}
	eachVector(t, "TransactionTests", func(v vector, note func(string, error)) {
		for release, want := range v.Result {
			if mainnet(release) == nil {
				continue
			} else if reason := foreign(common.FromHex(v.TxBytes), release, common.Big0); reason != "" {
				note(reason, nil)
				continue
			}
			var from common.Address
			tx, refusal := signed.Parse(common.FromHex(v.TxBytes))
			if refusal == nil {
				from, refusal = tx.Sender(1)
			}
			if refusal == nil {
				withState(t, types.GenesisAlloc{from: {Nonce: tx.Nonce(), Balance: math.MaxBig256}}, func(c *chain.Chain) {
					env := environment{CurrentGasLimit: math.HexOrDecimal256(*new(big.Int).SetUint64(tx.Gas()))}
					_, refusal = env.run(c, release, tx)
				})
			}
			if (refusal != nil) != (want.Exception != "") {
				note("", fmt.Errorf("%s: the refusal is %v, want %q", release, refusal, want.Exception))
			} else if refusal == nil && (from != want.Sender || tx.Hash() != want.Hash) {
				note("", fmt.Errorf("%s: %s from %s, want %s from %s", release, tx.Hash(), from, want.Hash, want.Sender))
			} else {
				note("passed", nil)
			}
		}
	})
}
