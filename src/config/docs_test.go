package config

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

func manual(t *testing.T) string {
	t.Helper()
	page, err := os.ReadFile("../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	return string(page)
}

func eachKey(section string, fields []field, visit func(path string, f field)) {
	for _, f := range fields {
		if path := child(section, f.name); f.value == nil {
			eachKey(path, f.fields, visit)
		} else {
			visit(path, f)
		}
	}
}

func TestManualHasEveryKeyAndItsDefault(t *testing.T) {
	type row struct{ initial, meaning string }
	rows := map[string]row{}
	for _, m := range regexp.MustCompile("(?m)^\\| `([A-Z][\\w.]+)` \\|([^|]*)\\|(.*)").FindAllStringSubmatch(manual(t), -1) {
		rows[m[1]] = row{strings.Trim(m[2], " `"), m[3]}
	}
	eachKey("", defaults().fields(), func(path string, f field) {
		r, ok := rows[path]
		delete(rows, path)
		switch initial := strings.Trim(f.json(), `"[]{}`); {
		case !ok:
			t.Errorf("%s has no row", path)
		case r.initial != initial:
			t.Errorf("%s defaults to %q, and its row says %q", path, initial, r.initial)
		case !strings.Contains(r.meaning, f.alias):
			t.Errorf("%s: its row leaves out the spelling %s", path, f.alias)
		}
	})
	for path := range rows {
		t.Errorf("%s has a row, and is no key", path)
	}
}

func TestManualExamplesParse(t *testing.T) {
	examples := regexp.MustCompile("(?s)```hjson\n(.*?)```").FindAllStringSubmatch(manual(t), -1)
	if len(examples) == 0 {
		t.Fatal("found no example")
	}
	for _, m := range examples {
		mustParse(t, m[1]+keyLines)
	}
}
