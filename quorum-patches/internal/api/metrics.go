package api

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"wattmesh/node/internal/node"
)

// metricsHandler serves Prometheus text at Quorum's path and at Prometheus's default one.
func metricsHandler(n *node.Node) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	gauge := func(name, help string, value func() float64) {
		registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, value))
	}
	counter := func(name, help string, labels prometheus.Labels, value func() uint64) {
		options := prometheus.CounterOpts{Name: name, Help: help, ConstLabels: labels}
		registry.MustRegister(prometheus.NewCounterFunc(options, func() float64 { return float64(value()) }))
	}

	// These keep GoQuorum's names, so that its dashboards find them.
	gauge("chain_head_block", "Number of the latest block.", func() float64 { return float64(n.Chain.Head().Number) })
	gauge("p2p_peers", "Connected nodes.", func() float64 { return float64(n.PeerCount()) })
	gauge("txpool_pending", "Waiting transactions that can run.", func() float64 {
		runnable, _ := n.Pool.Size()
		return float64(runnable)
	})
	gauge("txpool_queued", "Transactions behind a nonce gap.", func() float64 {
		_, gapped := n.Pool.Size()
		return float64(gapped)
	})

	gauge("wattmesh_head_timestamp_seconds", "Time of the latest block.", func() float64 { return float64(n.Chain.Head().Header.Time) })
	gauge("wattmesh_highest_block", "Highest block that this node or a peer claims.", func() float64 { return float64(n.HighestBlock()) })
	gauge("wattmesh_oldest_block", "Oldest block that has not been pruned.", func() float64 { return float64(n.Chain.Floor()) })
	gauge("wattmesh_round", "Consensus round of the next block.", func() float64 { return float64(n.Figures.Round.Load()) })
	gauge("wattmesh_validators", "Size of the validator set.", func() float64 { return float64(len(n.Chain.Head().Membership.Validators)) })
	gauge("wattmesh_validators_present", "Validators that vote and are linked, with this one.", func() float64 { return float64(n.PresentValidators()) })
	counter("wattmesh_round_changes_total", "Rounds that this validator has left undecided.", nil, n.Figures.RoundChanges.Load)
	counter("wattmesh_transactions_total", "Transactions in the blocks committed since the start.", nil, n.Figures.Transactions.Load)
	for kind := range n.Traffic() {
		labels := prometheus.Labels{"kind": kind}
		counter("wattmesh_sent_messages_total", "Messages written to peers.", labels, func() uint64 { return n.Traffic()[kind].Messages })
		counter("wattmesh_sent_bytes_total", "Bytes written to peers.", labels, func() uint64 { return n.Traffic()[kind].Bytes })
	}

	handler := promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4, DisableCompression: true})
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", handler)
	routes.Handle("GET /debug/metrics/prometheus", handler)
	return routes
}
