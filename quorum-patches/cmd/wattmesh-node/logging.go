package main

import (
	"context"
	"io"
	"log/slog"
	"strings"

	"github.com/ethereum/go-ethereum/log"
)

func setUpLogging(output io.Writer, verbosity uint) {
	level := log.FromLegacyLevel(int(min(verbosity, 5)))
	var handler slog.Handler = log.NewTerminalHandlerWithLevel(output, level, false)
	if level > log.LevelDebug {
		handler = withoutRequests{handler}
	}
	log.SetDefault(log.NewLogger(handler))
}

// withoutRequests drops the RPC library's warning for each failed request. The
// client has had the error, and its retries must not fill a board's memory card.
type withoutRequests struct{ slog.Handler }

func (h withoutRequests) Handle(ctx context.Context, record slog.Record) error {
	if strings.HasPrefix(record.Message, "Served ") {
		return nil
	}
	return h.Handler.Handle(ctx, record)
}

func (h withoutRequests) WithAttrs(attrs []slog.Attr) slog.Handler {
	return withoutRequests{h.Handler.WithAttrs(attrs)}
}
