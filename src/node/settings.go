package node

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"runtime"
	"slices"

	"github.com/spinney-net/spinney/src/config"
	"github.com/spinney-net/spinney/src/internal/buildinfo"
	"github.com/spinney-net/spinney/src/internal/identity"
	"github.com/spinney-net/spinney/src/internal/transport"
	"github.com/spinney-net/spinney/src/internal/uri"
	"github.com/spinney-net/spinney/src/internal/wire"
)

// settings is a configuration in the types that the node's parts take.
type settings struct {
	id         *identity.Identity
	peers      []transport.Peer
	listeners  []uri.URI
	queueBytes int64
	nodeInfo   []byte
}

func newSettings(cfg *config.Config) (*settings, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	box, seed, err := cfg.Keys()
	if err != nil {
		return nil, err
	}
	s := &settings{
		id:         identity.New(identity.NaCl, box, seed),
		queueBytes: int64(min(cfg.SwitchOptions.MaxTotalQueueSize, math.MaxInt64)),
	}
	if err := s.addPeers("", cfg.Peers); err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(cfg.InterfacePeers)) {
		if err := s.addPeers(name, cfg.InterfacePeers[name]); err != nil {
			return nil, err
		}
	}
	for _, text := range cfg.Listen {
		u, err := uri.ParseListen(text)
		if err != nil {
			return nil, err
		}
		s.listeners = append(s.listeners, u)
	}
	s.nodeInfo, err = nodeInfo(cfg)
	return s, err
}

func (s *settings) addPeers(iface string, uris []string) error {
	for _, text := range uris {
		u, err := uri.ParsePeer(text)
		if err != nil {
			return err
		}
		s.peers = append(s.peers, transport.Peer{URI: u, Interface: iface})
	}
	return nil
}

// nodeInfo returns the operator's fields, over those that describe the build.
func nodeInfo(cfg *config.Config) ([]byte, error) {
	fields := map[string]json.RawMessage{}
	if !cfg.NodeInfoPrivacy {
		for name, value := range map[string]string{
			"buildname": buildinfo.Name, "buildversion": buildinfo.Version(),
			"buildplatform": runtime.GOOS, "buildarch": runtime.GOARCH,
		} {
			fields[name], _ = json.Marshal(value) // a string always encodes
		}
	}
	var own map[string]json.RawMessage
	if len(cfg.NodeInfo) > 0 {
		if err := json.Unmarshal(cfg.NodeInfo, &own); err != nil {
			return nil, fmt.Errorf("NodeInfo: %w", err)
		}
	}
	maps.Copy(fields, own)
	info, err := json.Marshal(fields)
	if len(info) > wire.MaxNodeInfoSize {
		return nil, fmt.Errorf("NodeInfo takes %d bytes with the build's details, and the limit is %d", len(info), wire.MaxNodeInfoSize)
	}
	return info, err
}
