package admin_test

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/src/admin"
)

// serveOnce passes the first request on a new socket to answer.
func serveOnce(t *testing.T, answer func(request string, conn net.Conn)) admin.Client {
	path := filepath.Join(t.TempDir(), "a.sock")
	listener, err := net.Listen("unix", path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		var request json.RawMessage
		if json.NewDecoder(conn).Decode(&request) == nil {
			answer(string(request), conn)
		}
	}()
	return admin.Client{Endpoint: "unix://" + path}
}

func replying(t *testing.T, reply string) admin.Client {
	return serveOnce(t, func(_ string, conn net.Conn) { _, _ = io.WriteString(conn, reply) })
}

func TestCallPutsArgumentsBesideTheName(t *testing.T) {
	client := serveOnce(t, func(request string, conn net.Conn) {
		_, _ = io.WriteString(conn, `{"status":"success","response":`+request+`}`)
	})
	got, err := client.Call(t.Context(), "disconnectPeer", map[string]json.RawMessage{"port": []byte("1")})
	if want := `{"port":1,"request":"disconnectPeer"}`; err != nil || string(got) != want {
		t.Errorf("sent %s, %v; want %s", got, err, want)
	}
}

func TestPeersIgnoresFieldsFromNewerNodes(t *testing.T) {
	got, err := replying(t, `{"status":"success","response":{"peers":[{"state":"up","rtt_ms":1.5,"new":1}]}}`).Peers(t.Context())
	if want := []admin.Peer{{State: admin.PeerUp, RTTMillis: 1.5}}; err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestBadReplies(t *testing.T) {
	for reply, want := range map[string]string{
		``:                                   "no reply",
		`{}`:                                 "does not answer like",
		`{"status":"success","response":[]}`: "read the response",
		`{"status":"error","error":"busy"}`:  "busy",
	} {
		_, err := replying(t, reply).Status(t.Context())
		_, refused := errors.AsType[*admin.Error](err)
		if err == nil || !strings.Contains(err.Error(), want) || refused != (want == "busy") {
			t.Errorf("%s: got %v, want %q", reply, err, want)
		}
	}
}

func TestContextEndsTheWait(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	client := serveOnce(t, func(_ string, conn net.Conn) {
		cancel()
		_, _ = io.Copy(io.Discard, conn)
	})
	if _, err := client.Status(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestNotRunning(t *testing.T) {
	client := admin.Client{Endpoint: "unix://" + filepath.Join(t.TempDir(), "a.sock")}
	if _, err := client.Status(t.Context()); !errors.Is(err, admin.ErrNotRunning) {
		t.Errorf("got %v", err)
	}
}
