package mesh

import (
	"context"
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
	"github.com/ethereum/go-ethereum/log"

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

// Listed returns the other nodes of the static list, and whether any node beyond them may connect.
func (m *Mesh) Listed() (addresses []common.Address, callers bool, err error) {
	static, err := readList(m.config.Datadir, staticFile)
	if err != nil {
		return nil, false, err
	}
	for _, node := range static {
		if node.address != m.self {
			addresses = append(addresses, node.address)
		}
	}
	if !m.config.Permissioned {
		return addresses, true, nil
	}
	permitted, err := readList(m.config.Datadir, permittedFile)
	callers = slices.ContainsFunc(permitted, func(n listed) bool { return n.address != m.self && !has(static, n.address) })
	return addresses, callers, err
}

// permit refuses everyone if a list cannot be read.
func (c Config) permit(address common.Address) error {
	check, err := c.readPermissions()
	if err != nil {
		return err
	}
	return check(address)
}

func (c Config) readPermissions() (check func(common.Address) error, err error) {
	disallowed, err := readList(c.Datadir, disallowedFile)
	var permitted []listed
	if err == nil && c.Permissioned {
		if _, err := os.Stat(filepath.Join(c.Datadir, permittedFile)); err != nil {
			return nil, fmt.Errorf("--permissioned needs a JSON array of enode URLs: %w", err)
		}
		permitted, err = readList(c.Datadir, permittedFile)
	}
	return func(address common.Address) error {
		if has(disallowed, address) {
			return fmt.Errorf("%w: %s is in %s", errNotPermitted, address, disallowedFile)
		} else if c.Permissioned && !has(permitted, address) {
			return fmt.Errorf("%w: %s is not in %s", errNotPermitted, address, permittedFile)
		}
		return nil
	}, err
}

// dropUnlisted ends the links that the lists no longer permit. A list that is damaged,
// perhaps only half written, ends none: a slip of the editor must not halt the chain.
func (m *Mesh) dropUnlisted(ctx context.Context) {
	for healthy := true; ctx.Err() == nil; sleep(ctx, listInterval) {
		check, err := m.config.readPermissions()
		if err != nil && healthy {
			log.Warn("Keeping the present peers, and admitting no others", "err", err)
		}
		if healthy = err == nil; !healthy {
			continue
		}
		m.mu.Lock()
		for address, peer := range m.peers {
			if err := check(address); err != nil {
				log.Info("Dropping a peer", "reason", err)
				peer.Close()
			}
		}
		m.mu.Unlock()
	}
}

// checkLists finds at start-up what would otherwise show only as a node without peers.
func (c Config) checkLists() error {
	if _, err := readList(c.Datadir, staticFile); err != nil {
		return err
	}
	_, err := c.readPermissions()
	return err
}
