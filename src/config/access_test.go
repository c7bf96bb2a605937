package config

import (
	"strings"
	"testing"
)

func TestNetworkKey(t *testing.T) {
	digits := strings.Repeat("12", 32)
	for line, want := range map[string]string{
		"NetworkKey: " + digits:                                         "",
		"networkkey: " + digits + " # ours":                             "",
		"NetworkKey: " + digits[2:]:                                     "f:1: NetworkKey: a key has 64 hex digits",
		"NetworkKey: " + strings.Repeat("0", 64):                        "all zeros",
		"NetworkKey: " + digits + "\nNodeInfo: {k: \"" + digits + "\"}": "the whole network could read",
	} {
		c, _, err := Parse("f", []byte(line+keyLines))
		switch {
		case err == nil && (want != "" || string(c.NetworkKey) != digits):
			t.Errorf("%q was accepted as %q", line, string(c.NetworkKey))
		case err != nil && (want == "" || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), digits[:20])):
			t.Errorf("%q gives %v, want %q", line, err, want)
		}
	}
}
