// Package metrics serves a node's figures to Prometheus.
package metrics

import (
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/spinney-net/spinney/src/internal/drop"
	"github.com/spinney-net/spinney/src/internal/engine"
	"github.com/spinney-net/spinney/src/internal/logging"
)

const (
	maxClients  = 16
	maxScrapes  = 2
	maxHeader   = 8 << 10
	requestTime = 10 * time.Second
)

// Server serves /metrics.
type Server struct {
	// Addr is where it listens.
	Addr net.Addr

	registry *prometheus.Registry
	http     *http.Server
	done     chan struct{}
}

// Listen serves on a HOST:PORT until Close.
func Listen(addr string, e *engine.Engine, drops *drop.Counters, log *logging.Logger) (*Server, error) {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("MetricsListen: %w", err)
	}
	s := &Server{Addr: listener.Addr(), registry: prometheus.NewRegistry(), done: make(chan struct{})}
	s.registry.MustRegister(
		engineCollector{e, drops}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	mux := http.NewServeMux()
	// A compressor would cost more memory than the page is worth.
	mux.Handle("GET /metrics", promhttp.HandlerFor(s.registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes, DisableCompression: true}))
	s.http = &http.Server{Handler: mux, MaxHeaderBytes: maxHeader, ReadTimeout: requestTime, WriteTimeout: requestTime}
	go func() {
		defer close(s.done)
		log.Debugf("metrics on %v ended: %v", s.Addr, s.http.Serve(netutil.LimitListener(listener, maxClients)))
	}()
	log.Infof("metrics at http://%v/metrics", s.Addr)
	return s, nil
}

// Close stops the server.
func (s *Server) Close() error {
	err := s.http.Close()
	<-s.done
	return err
}
