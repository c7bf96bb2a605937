package config

import (
	"errors"

	"github.com/spinney-net/spinney/src/internal/identity"
)

// defaultMaxInbound is twice what the largest known hub has.
const defaultMaxInbound = 4096

func (c *Config) accessFields() []field {
	return []field{{
		name: "MaxInboundPeers", value: &c.MaxInboundPeers, max: 1 << 20,
		comment: "How many peerings others may open to this node. Allowed keys and configured\n" +
			"peers do not count, and always get in.",
	}, {
		name: "NetworkKey", value: &c.NetworkKey,
		comment: "The secret of a private network: 64 hex digits, as from openssl rand -hex 32.\n" +
			"Only nodes with the same value can peer, by any route. Off when empty.",
		check: optional(checkNetworkKey), remedy: "make one with openssl rand -hex 32, and give it to every node",
	}}
}

func checkNetworkKey(s string) error {
	key, err := identity.ParseKey[[32]byte](s)
	if err == nil && key == [32]byte{} {
		return errors.New("a key of all zeros is no secret")
	}
	return err
}
