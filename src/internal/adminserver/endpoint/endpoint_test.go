package endpoint

import (
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for in, want := range map[string]string{
		"unix:///run/a b.sock": "unix:///run/a b.sock",
		"UNIX://here.sock":     "unix://here.sock",
		"tcp://localhost:9001": "tcp://127.0.0.1:9001",
		"tcp://[::1]:9001":     "tcp://[::1]:9001",
	} {
		if got, err := Parse(in); err != nil || got.String() != want {
			t.Errorf("%s: got %v, %v; want %s", in, got, err, want)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	for in, want := range map[string]string{
		"":                                    "write unix://PATH",
		"/run/a.sock":                         "write unix://PATH",
		"unix://":                             "write unix://PATH",
		"unix://@abstract":                    "open to every user",
		"unix://\x00abstract":                 "open to every user",
		"unix:///" + strings.Repeat("x", 200): "shorter",
		"tcp://127.0.0.1":                     "HOST:PORT",
		"tcp://127.0.0.1:99999":               "65535",
		"tcp://:9001":                         "no authentication",
		"tcp://0.0.0.0:9001":                  "no authentication",
		"tcp://[::]:9001":                     "no authentication",
		"tcp://192.0.2.1:9001":                "no authentication",
		"tcp://localhost.example:9001":        "no authentication",
	} {
		if _, err := Parse(in); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", in, err, want)
		}
	}
}
