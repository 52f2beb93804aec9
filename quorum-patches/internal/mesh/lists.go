package mesh

import (
	"crypto/ecdsa"
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"wattmesh/node/internal/textfile"
)

// Quorum's peer lists in the data directory. Each is read again when it is needed.
const (
	staticFile     = "static-nodes.json"
	permittedFile  = "permissioned-nodes.json"
	disallowedFile = "disallowed-nodes.json"
)

var errNotPermitted = errors.New("node is not permitted")

// ListError is a peer list that the operator must correct.
type ListError struct{ error }

type listed struct {
	key      *ecdsa.PublicKey
	address  common.Address
	endpoint string
}

// URL is the enode URL under which other nodes list this one.
func URL(key *ecdsa.PublicKey, endpoint string) string {
	return fmt.Sprintf("enode://%x@%s", crypto.FromECDSAPub(key)[1:], endpoint)
}

func parseURL(text string) (listed, error) {
	parsed, err := url.Parse(text)
	if err != nil || parsed.Scheme != "enode" || parsed.Hostname() == "" || parsed.Port() == "" {
		return listed{}, errors.New("write it as enode://PUBLIC_KEY@HOST:PORT")
	}
	var key *ecdsa.PublicKey
	raw, err := hex.DecodeString("04" + parsed.User.Username())
	if err == nil {
		key, err = crypto.UnmarshalPubkey(raw)
	}
	if err != nil {
		return listed{}, errors.New("the part before @ must be a public key of 128 hex digits")
	}
	return listed{key, crypto.PubkeyToAddress(*key), parsed.Host}, nil
}

// readList takes a missing file for an empty list.
func readList(datadir, name string) ([]listed, error) {
	path := filepath.Join(datadir, name)
	data, err := textfile.Read(path)
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var urls []string
	if err := textfile.ParseJSON(data, &urls); err != nil {
		return nil, fmt.Errorf("%s must be a JSON array of enode URLs: %w", path, err)
	}
	nodes := make([]listed, len(urls))
	for i, text := range urls {
		if nodes[i], err = parseURL(text); err != nil {
			return nil, fmt.Errorf("%s, entry %d: %w", path, i+1, err)
		}
	}
	return nodes, nil
}

func has(nodes []listed, address common.Address) bool {
	return slices.ContainsFunc(nodes, func(n listed) bool { return n.address == address })
}

// permit refuses everyone if a list cannot be read.
func (c Config) permit(address common.Address) error {
	disallowed, err := readList(c.Datadir, disallowedFile)
	if err != nil {
		return err
	}
	if has(disallowed, address) {
		return fmt.Errorf("%w: %s is in %s", errNotPermitted, address, disallowedFile)
	}
	if !c.Permissioned {
		return nil
	}
	permitted, err := readList(c.Datadir, permittedFile)
	if err == nil && !has(permitted, address) {
		err = fmt.Errorf("%w: %s is not in %s", errNotPermitted, address, permittedFile)
	}
	return err
}

// checkLists finds at start-up what would otherwise show only as a node without peers.
func (c Config) checkLists() error {
	names := []string{staticFile, disallowedFile}
	if c.Permissioned {
		if _, err := os.Stat(filepath.Join(c.Datadir, permittedFile)); err != nil {
			return fmt.Errorf("--permissioned needs a JSON array of enode URLs: %w", err)
		}
		names = append(names, permittedFile)
	}
	for _, name := range names {
		if _, err := readList(c.Datadir, name); err != nil {
			return err
		}
	}
	return nil
}
