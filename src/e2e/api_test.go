package e2e

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const promises = "testdata/api.txt"

// A line of the promises may be added, but never changed or taken away.
func TestExportedAPIIsWhatWasPromised(t *testing.T) {
	text, err := os.ReadFile(promises)
	if err != nil {
		t.Fatal(err)
	}
	promised, exported := slices.Collect(strings.Lines(string(text))), exportedAPI(t)
	for _, line := range promised {
		if !slices.Contains(exported, line) {
			t.Errorf("this promise is broken: %s", line)
		}
	}
	for _, line := range exported {
		if !slices.Contains(promised, line) {
			t.Errorf("unexport this, or promise it for good in %s: %s", promises, line)
		}
	}
}

func exportedAPI(t *testing.T) (lines []string) {
	listing, err := exec.Command("go", "list", "-export", "-f", "{{if .GoFiles}}{{.ImportPath}} {{.Export}}{{end}}", "../...").Output()
	if err != nil {
		t.Fatal(err)
	}
	for entry := range strings.Lines(string(listing)) {
		path, file, _ := strings.Cut(strings.TrimSpace(entry), " ")
		if strings.Contains(path, "/internal/") {
			continue
		}
		pkg, err := importer.ForCompiler(token.NewFileSet(), "gc", func(string) (io.ReadCloser, error) { return os.Open(file) }).Import(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range pkg.Scope().Names() {
			lines = append(lines, declarations(pkg.Scope().Lookup(name))...)
		}
	}
	return lines
}

// declarations has a line for an exported object, and one for each of its exported fields and methods.
func declarations(o types.Object) (lines []string) {
	short := func(p *types.Package) string { return strings.TrimPrefix(p.Path(), module+"src/") }
	add := func(o types.Object, format string, args ...any) {
		if o.Exported() {
			lines = append(lines, strings.TrimSpace(fmt.Sprintf(format, args...))+"\n")
		}
	}
	named, _ := o.Type().(*types.Named)
	if _, isType := o.(*types.TypeName); !isType || named == nil || !o.Exported() {
		add(o, "%s", types.ObjectString(o, short))
		return lines
	}
	if s, ok := named.Underlying().(*types.Struct); ok {
		name := types.TypeString(named, short)
		add(o, "type %s struct", name)
		for i := range s.NumFields() {
			add(s.Field(i), "field %s.%s %s %s", name, s.Field(i).Name(), types.TypeString(s.Field(i).Type(), short), s.Tag(i))
		}
	} else {
		add(o, "%s", types.ObjectString(o, short))
	}
	for m := range named.Methods() {
		add(m, "%s", types.ObjectString(m, short))
	}
	return lines
}
