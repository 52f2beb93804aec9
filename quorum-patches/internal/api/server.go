// Package api serves a node's JSON-RPC over HTTP and WebSocket.
package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/ethereum/go-ethereum/log"
	"github.com/rs/cors"

	"wattmesh/node/internal/jsonrpc"
	"wattmesh/node/internal/node"
)

const (
	maxHeaderBytes = 8 << 10
	shutdownGrace  = time.Second
)

// Config says where to listen. An empty address turns that transport off; equal ones share a port.
type Config struct {
	HTTP, WS                     string   // host:port
	Metrics                      string   // host:port
	VirtualHosts                 []string // names allowed in the Host header besides IP addresses, or "*"
	CORSDomains                  []string
	WSOrigins                    []string
	HTTPNamespaces, WSNamespaces []string       // nil means all
	Operators                    []netip.Prefix // who may propose validators, besides loopback
	Version                      string         // for web3_clientVersion
	SlowClient                   time.Duration  // how long a client may leave an answer unread; 0 for the default
}

// Server is a running JSON-RPC server.
type Server struct {
	HTTPAddress, WSAddress, MetricsAddress string // as bound

	servers     []*http.Server
	connections *jsonrpc.Lane
	ctx         context.Context // of all requests and sockets
	cancel      context.CancelFunc
}

// Serve binds the ports and answers in the background.
func Serve(n *node.Node, config Config) (_ *Server, err error) {
	s, all, limits := &Server{connections: jsonrpc.NewLane(maxConnections)}, newServices(n, config), jsonrpc.NewLimits()
	s.ctx, s.cancel = context.WithCancel(context.Background())
	limits.SlowClient = cmp.Or(config.SlowClient, limits.SlowClient)
	plain := guardHTTP(config, all.server(config.HTTPNamespaces, "--http.api", limits))
	socket := all.server(config.WSNamespaces, "--ws.api", limits).WebSocket(config.WSOrigins)
	if config.HTTP != "" && config.HTTP == config.WS {
		s.HTTPAddress, err = s.listen(config.HTTP, "--http.port", byUpgrade(plain, socket))
		s.WSAddress = s.HTTPAddress
	} else if s.HTTPAddress, err = s.listen(config.HTTP, "--http.port", plain); err == nil {
		s.WSAddress, err = s.listen(config.WS, "--ws.port", socket)
	}
	if err == nil && config.Metrics != "" {
		s.MetricsAddress, err = s.listen(config.Metrics, "--metrics.port", metricsHandler(n))
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func byUpgrade(plain, socket http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.EqualFold(r.Header.Get("Upgrade"), "websocket") {
			socket.ServeHTTP(w, r)
		} else {
			plain.ServeHTTP(w, r)
		}
	})
}

// guardHTTP checks the Host header, or any web page could reach a loopback node by DNS rebinding.
func guardHTTP(config Config, next http.Handler) http.Handler {
	if len(config.CORSDomains) > 0 {
		next = cors.New(cors.Options{AllowedOrigins: config.CORSDomains, AllowedHeaders: []string{"*"}}).Handler(next)
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host, _, err := net.SplitHostPort(r.Host)
		if err != nil {
			host = strings.Trim(r.Host, "[]")
		}
		allowed := func(name string) bool { return name == "*" || strings.EqualFold(name, host) }
		if net.ParseIP(host) == nil && !slices.ContainsFunc(config.VirtualHosts, allowed) {
			http.Error(w, "invalid host specified; add it to --http.vhosts", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (s *Server) listen(address, flag string, handler http.Handler) (bound string, err error) {
	if address == "" {
		return "", nil
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return "", fmt.Errorf("cannot listen; change %s: %w", flag, err)
	}
	server := &http.Server{
		Handler: handler, MaxHeaderBytes: maxHeaderBytes, BaseContext: func(net.Listener) context.Context { return s.ctx },
		ReadHeaderTimeout: 30 * time.Second, ReadTimeout: jsonrpc.ReadTimeout, IdleTimeout: 10 * time.Minute,
	}
	s.servers = append(s.servers, server)
	go func() {
		if err := server.Serve(limitedListener{listener, s.connections}); !errors.Is(err, http.ErrServerClosed) {
			log.Error("The RPC server stopped", "address", address, "err", err)
		}
	}()
	log.Info("Listening", "address", listener.Addr(), "flag", flag)
	return listener.Addr().String(), nil
}

// Close gives running requests a moment to finish, and ends all connections.
func (s *Server) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), shutdownGrace)
	defer cancel()
	for _, server := range s.servers {
		if server.Shutdown(ctx) != nil {
			server.Close()
		}
	}
	s.cancel()
}
