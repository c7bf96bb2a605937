package adminserver

import (
	"context"
	"fmt"
)

// yggdrasil answers in the shapes of Yggdrasil 0.3, which its yggdrasilctl and
// operators' scripts expect: a response is always an object, a table is an
// object and never null, and coordinates are a string such as "[1 2]".
type yggdrasil struct {
	node     Backend
	requests handlers
}

func addYggdrasil(h handlers, b Backend) {
	y := yggdrasil{node: b, requests: h}
	h.add("getSelf", handle(y.getSelf))
	h.add("list", handle(y.list))
}

type selfResponse struct {
	Self map[string]selfEntry `json:"self"` // by address
}

type selfEntry struct {
	BoxKey       string `json:"box_pub_key"`
	BuildName    string `json:"build_name"`
	BuildVersion string `json:"build_version"`
	Coords       string `json:"coords"`
	Subnet       string `json:"subnet"`
}

func (y yggdrasil) getSelf(ctx context.Context, _ noArgs) (selfResponse, error) {
	status, err := y.node.Status(ctx)
	if err != nil {
		return selfResponse{}, err
	}
	return selfResponse{Self: map[string]selfEntry{status.Address: {
		BoxKey:       status.EncryptionKey,
		BuildName:    "spinney",
		BuildVersion: status.Version,
		Coords:       fmt.Sprint(status.Coords),
		Subnet:       status.Subnet,
	}}}, nil
}

type listResponse struct {
	List map[string]listEntry `json:"list"` // by request
}

type listEntry struct {
	Fields []string `json:"fields"`
}

func (y yggdrasil) list(context.Context, noArgs) (listResponse, error) {
	list := make(map[string]listEntry, len(y.requests))
	for name, serve := range y.requests {
		list[name] = listEntry{Fields: orEmpty(serve.fields)}
	}
	return listResponse{List: list}, nil
}
