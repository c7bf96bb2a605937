package e2e

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const module = "github.com/spinney-net/spinney/"

// layers lists the packages from the bottom up. A package imports only from the
// layers below its own. A directory also stands for those under it that are not
// listed themselves.
var layers = [][]string{
	{"src/internal/buildinfo", "src/internal/drop", "src/internal/graph", "src/internal/identity", "src/internal/netwatch", "src/internal/rawio", "src/internal/sockfile", "src/internal/schedule", "src/internal/text"},
	{"src/internal/adminserver/endpoint", "src/internal/liveness", "src/internal/logging", "src/internal/uri", "src/internal/wire"},
	{"src/internal/datagram"},
	{"src/internal/kademlia"},
	{"src/internal/neighbor"},
	{"src/admin", "src/internal/autopeer", "src/config", "src/internal/dht", "src/internal/proxy", "src/internal/queue", "src/internal/userstack", "src/internal/session", "src/internal/tree"},
	{"src/internal/adminserver", "src/internal/host", "src/internal/link", "src/internal/router", "src/internal/transport"},
	{"src/internal/engine", "src/internal/multicast", "src/internal/simnet"},
	{"src/internal/autosim", "src/internal/finder"},
	{"src/internal/metrics"},
	{"src/internal/lab", "src/node", "src/sim"},
	{"src/admin/ctl", "src/internal/lab/bench", "src/node/daemon"},
	{"cmd", "src/e2e"},
}

// layerOf returns the entry that covers a directory, and its layer, or -1.
func layerOf(dir string) (entry string, layer int) {
	for ; dir != "."; dir = path.Dir(dir) {
		if i := slices.IndexFunc(layers, func(l []string) bool { return slices.Contains(l, dir) }); i >= 0 {
			return dir, i
		}
	}
	return "", -1
}

// This reads the files itself, so that it sees those of every platform.
func TestImportsPointOneWay(t *testing.T) {
	root, checked := os.DirFS("../.."), 0
	err := fs.WalkDir(root, ".", func(file string, e fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case e.IsDir() && file != "." && (e.Name()[0] == '.' || e.Name() == "testdata" || e.Name() == "vendor"):
			return fs.SkipDir
		case path.Ext(file) != ".go" || strings.HasSuffix(file, "_test.go"):
			return nil
		}
		entry, layer := layerOf(path.Dir(file))
		if layer < 0 {
			t.Errorf("%s: give its package a place in layers", file)
			return nil
		}
		for _, imported := range ownImports(t, root, file) {
			checked++
			if other, below := layerOf(imported); other != entry && below >= layer {
				t.Errorf("%s imports %s, which is not in a lower layer", file, imported)
			}
		}
		return nil
	})
	if err != nil || checked == 0 {
		t.Fatalf("checked %d imports: %v", checked, err)
	}
}

// ownImports returns the directories of this module that a file imports.
func ownImports(t *testing.T, root fs.FS, file string) (dirs []string) {
	t.Helper()
	source, err := fs.ReadFile(root, file)
	if err != nil {
		t.Fatal(err)
	}
	parsed, err := parser.ParseFile(token.NewFileSet(), file, source, parser.ImportsOnly)
	if err != nil {
		t.Fatal(err)
	}
	for _, spec := range parsed.Imports {
		name, _ := strconv.Unquote(spec.Path.Value) // the parser has checked it
		if dir, ok := strings.CutPrefix(name, module); ok {
			dirs = append(dirs, dir)
		}
	}
	return dirs
}
