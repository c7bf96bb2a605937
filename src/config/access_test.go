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

func TestFirewallRulesThatKeepNobodyOutGetAWarning(t *testing.T) {
	for rules, want := range map[string]string{
		"Enable: false":                                                            "",
		"AllowFromRemote: false":                                                   "f:1: SessionFirewall: it has rules but is not enabled",
		"BlacklistEncryptionPublicKeys: KEY":                                       "not enabled",
		"WhitelistEncryptionPublicKeys: KEY":                                       "not enabled",
		"Enable: true, BlacklistEncryptionPublicKeys: KEY":                         "",
		"Enable: true, WhitelistEncryptionPublicKeys: KEY":                         "are allowed too",
		"Enable: true, AllowFromRemote: false, WhitelistEncryptionPublicKeys: KEY": "",
	} {
		_, warnings, err := Parse("f", []byte("SessionFirewall: {"+strings.ReplaceAll(rules, "KEY", exampleKey)+"}"+keyLines))
		if err != nil || (len(warnings) == 0) != (want == "") || len(warnings) > 0 && !strings.Contains(warnings[0].String(), want) {
			t.Errorf("%q gives %v and %v, want %q", rules, warnings, err, want)
		}
	}
}
