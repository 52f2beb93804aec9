package main

import (
	"io"

	"github.com/ethereum/go-ethereum/log"
)

func setUpLogging(output io.Writer, verbosity uint) {
	level := log.FromLegacyLevel(int(min(verbosity, 5)))
	log.SetDefault(log.NewLogger(log.NewTerminalHandlerWithLevel(output, level, false)))
}
