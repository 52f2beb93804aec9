package main

import (
	"crypto/ecdsa"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/ethereum/go-ethereum/crypto"

	"wattmesh/node/internal/textfile"
)

// loadKey reads the node key. Only the default file is made if absent: a missing --nodekey is a typo.
func loadKey(path, datadir string) (*ecdsa.PrivateKey, error) {
	if path == "" {
		return loadOrCreateKey(defaultKeyPath(datadir))
	}
	return readKey(path)
}

func defaultKeyPath(datadir string) string { return filepath.Join(datadir, "geth", "nodekey") }

func loadOrCreateKey(path string) (*ecdsa.PrivateKey, error) {
	if _, err := os.Stat(path); errors.Is(err, os.ErrNotExist) {
		if err := createKey(path); err != nil && !errors.Is(err, os.ErrExist) {
			return nil, fmt.Errorf("cannot make a node key: %w", err)
		}
	}
	return readKey(path)
}

// showKey prints what a genesis and a peer list need, so that the key never has to leave its device.
func showKey(path string, output io.Writer) error {
	key, err := loadOrCreateKey(path)
	if err != nil {
		return inputError{err}
	}
	return json.NewEncoder(output).Encode(map[string]string{
		"address":    crypto.PubkeyToAddress(key.PublicKey).Hex(),
		"public_key": hex.EncodeToString(crypto.FromECDSAPub(&key.PublicKey)[1:]),
	})
}

func readKey(path string) (*ecdsa.PrivateKey, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the node key: %w", err)
	}
	key, err := crypto.HexToECDSA(strings.TrimPrefix(strings.TrimSpace(string(text)), "0x"))
	if err != nil { // its text could quote the key
		return nil, fmt.Errorf("%s must hold a secp256k1 private key as 64 hex digits", path)
	}
	return key, nil
}

// createKey leaves either no file or a whole one, even if the power fails, and never replaces a key.
func createKey(path string) error {
	key, err := crypto.GenerateKey()
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".nodekey-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = fmt.Fprintf(file, "%x", crypto.FromECDSA(key))
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Link(file.Name(), path); err != nil {
		return err
	}
	directory, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(directory.Sync(), directory.Close())
}
