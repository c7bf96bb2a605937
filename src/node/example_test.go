package node_test

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"os"

	"github.com/spinney-net/spinney/src/config"
	"github.com/spinney-net/spinney/src/node"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

// Two nodes in one process peer over loopback, and one fetches a page from the
// other. Neither needs root.
func Example() {
	start := func(listen, peers []string) *node.Node {
		cfg := config.Generate()
		cfg.IfName, cfg.AdminListen, cfg.Listen, cfg.Peers = "none", "none", listen, peers
		return must(node.Start(cfg, node.Options{}))
	}
	server := start([]string{"tcp://127.0.0.1:0"}, nil)
	defer server.Close()
	client := start(nil, server.Listeners())
	defer client.Close()

	listener := must(server.Listen("tcp", ":80"))
	go func() {
		_ = http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			fmt.Fprintln(w, "hello from the overlay")
		}))
	}()

	web := http.Client{Transport: &http.Transport{DialContext: client.DialContext}}
	response := must(web.Get(fmt.Sprintf("http://[%s]/", server.Address())))
	defer response.Body.Close()
	must(io.Copy(os.Stdout, response.Body))
	// Output: hello from the overlay
}
