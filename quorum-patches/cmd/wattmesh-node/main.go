// Command wattmesh-node runs a validator or a follower of a Wattmesh chain. See docs/contributor/node.md.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path"
	"runtime"
	"slices"
	"syscall"

	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/log"

	"wattmesh/node/internal/api"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/mesh"
	"wattmesh/node/internal/node"
	"wattmesh/node/internal/textfile"
)

const version = "0.1.0"

// inputError is a mistake in the operator's flags or files. It exits with status 2.
type inputError struct{ error }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

func run(ctx context.Context, arguments []string, stdout, stderr io.Writer) (status int) {
	err := dispatch(ctx, arguments, stdout, stderr)
	if err == nil || errors.Is(err, flag.ErrHelp) {
		return 0
	}
	fmt.Fprintln(stderr, "wattmesh-node:", err)
	if errors.As(err, new(inputError)) {
		return 2
	}
	return 1
}

func dispatch(ctx context.Context, arguments []string, stdout, stderr io.Writer) error {
	o, words, err := parseOptions(arguments, stdout)
	if errors.Is(err, flag.ErrHelp) {
		return err
	} else if err != nil {
		return inputError{fmt.Errorf("%w; see wattmesh-node --help", err)}
	}
	setUpLogging(stderr, o.verbosity)
	switch {
	case len(words) == 1 && words[0] == "version":
		_, err := fmt.Fprintln(stdout, clientVersion(""))
		return err
	case len(words) == 1 && words[0] == "key" && (o.node.Datadir != "" || o.keyFile != ""):
		return showKey(cmp.Or(o.keyFile, defaultKeyPath(o.node.Datadir)), stdout)
	case len(words) > 0 && (len(words) != 1 || !slices.Contains([]string{"key", "check", "vouch"}, words[0])) && (words[0] != "init" || len(words) != 2):
		return inputError{fmt.Errorf("cannot understand %q; the commands are `init GENESIS`, `key`, `check`, `vouch` and `version`", words)}
	case o.node.Datadir == "":
		return inputError{errors.New("--datadir is missing; name the directory for the chain and the key")}
	case slices.Equal(words, []string{"vouch"}):
		return vouch(o)
	case len(words) == 2:
		return initialise(o.node.Datadir, words[1])
	case len(words) == 1:
		return check(o.node.Datadir, stdout)
	}
	return serve(ctx, o)
}

func clientVersion(identity string) string {
	return fmt.Sprintf("%s/v%s/%s-%s/%s", path.Join("wattmesh-node", identity), version, runtime.GOOS, runtime.GOARCH, runtime.Version())
}

func initialise(datadir, file string) error {
	data, err := textfile.Read(file)
	if err != nil {
		return inputError{err}
	}
	genesis, err := chain.ParseGenesis(data)
	if err != nil {
		return inputError{fmt.Errorf("%s: %w", file, err)}
	}
	if err := chain.Init(datadir, genesis); errors.Is(err, chain.ErrOtherGenesis) || errors.Is(err, chain.ErrSchedule) {
		return inputError{err}
	} else if err != nil {
		return err
	}
	log.Info("The data directory is ready", "genesis", genesis.Genesis, "chain", genesis.ChainID)
	return nil
}

func check(datadir string, stdout io.Writer) error {
	if err := chain.CheckInitialised(datadir); err != nil {
		return inputError{err}
	}
	c, err := chain.Open(datadir)
	if err != nil {
		return err
	}
	if err := cmp.Or(c.Check(), c.Close()); err != nil {
		return err
	}
	_, err = fmt.Fprintf(stdout, "No damage found, up to block %d.\n", c.Head().Number)
	return err
}

// vouch lets a validator vote without first hearing from its peers, for as long as its disk lasts.
func vouch(o *options) error {
	if err := chain.CheckInitialised(o.node.Datadir); err != nil {
		return inputError{err}
	}
	key, err := loadKey(o.keyFile, o.node.Datadir)
	if err != nil {
		return inputError{err}
	}
	return node.Vouch(o.node.Datadir, crypto.PubkeyToAddress(key.PublicKey))
}

func serve(ctx context.Context, o *options) (err error) {
	// Checked first, so that a mistyped directory is not given a key.
	if err := chain.CheckInitialised(o.node.Datadir); err != nil {
		return inputError{err}
	}
	if o.node.Key, err = loadKey(o.keyFile, o.node.Datadir); err != nil {
		return inputError{err}
	}
	for _, ignored := range o.ignored {
		log.Warn("A flag has no effect here", "flag", ignored.name, "reason", ignored.reason)
	}
	if o.node.ClockOffset != 0 {
		log.Warn("The clock is wrong on purpose", "offset", o.node.ClockOffset)
	}
	tuneCollector(o.node.Mine)
	if folder := os.Getenv("WATTMESH_PROFILES"); folder != "" {
		go writeProfiles(folder)
	}
	for {
		if err := runNode(ctx, o); !errors.Is(err, node.ErrJoined) {
			return err
		}
		log.Info("Joined from a snapshot")
	}
}

func runNode(ctx context.Context, o *options) error {
	n, err := node.Open(o.node)
	if errors.As(err, new(mesh.ListError)) {
		return inputError{err}
	} else if err != nil {
		return err
	}
	o.api.Version = clientVersion(o.identity)
	server, serveErr := api.Serve(n, o.api)
	// The node outlives the server, so that running requests can finish.
	nodeCtx, stopNode := context.WithCancel(context.Background())
	defer stopNode()
	if serveErr != nil {
		stopNode()
	} else {
		defer server.Close()
		defer context.AfterFunc(ctx, func() { server.Close(); stopNode() })()
	}
	go func() {
		select {
		case <-n.Chain.Failed():
			stopNode()
		case <-nodeCtx.Done():
		}
	}()
	if err := errors.Join(serveErr, n.Run(nodeCtx)); err != nil || n.Chain.Err() != nil {
		return cmp.Or(n.Chain.Err(), err)
	}
	log.Info("Node stopped", "head", n.Chain.Head().Number)
	return nil
}
