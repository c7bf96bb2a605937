package config

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestEncodingsAndLineEndsMakeNoDifference(t *testing.T) {
	clean := "IfMTU: 1400 # café" + keyLines
	for _, e := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM, charmap.Windows1252,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			saved, err := e.NewEncoder().String(strings.ReplaceAll(clean, "\n", end))
			if err != nil {
				t.Fatal(err)
			}
			same(t, mustParse(t, saved), mustParse(t, clean))
		}
	}
}

func TestDamagedUTF16PassesOnlyInAComment(t *testing.T) {
	damaged := func(line string) string {
		saved, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(line + keyLines)
		if err != nil {
			t.Fatal(err)
		}
		return strings.Replace(saved, "?\x00", "\x00\xd8", 1) // half of a surrogate pair
	}
	mustParse(t, damaged("# a?b"))
	if _, _, err := Parse("f", []byte(damaged("StateDir: /a?b"))); err == nil || !strings.Contains(err.Error(), "f:1: StateDir") {
		t.Errorf("got %v", err)
	}
}

func TestFilesAsPeopleTypeThem(t *testing.T) {
	digits := strings.Repeat("12", 32)
	for _, tc := range []struct{ name, typed, meant string }{
		{"list on one line", "Listen: [ tcp://[::]:1 ]", `"Listen": ["tcp://[::]:1"]`},
		{"IPv6 host and port", "MetricsListen: [::1]:9464 # ours", `"MetricsListen": "[::1]:9464"`},
		{"IPv6 hosts in a list", "Listen: [[::]:1, [fe80::1%eth0]:2]", `"Listen": ["tcp://[::]:1", "tcp://[fe80::1%eth0]:2"]`},
		{"tight list", "Peers: [tcp://a:1,tcp://b:2]", `"Peers": ["tcp://a:1", "tcp://b:2"]`},
		{"comma and comment", "Peers: [\ntcp://a:1,\ntcp://b:2 # home\ntcp://c:3, // work\ntcp://d:4]", `"Peers": ["tcp://a:1", "tcp://b:2", "tcp://c:3", "tcp://d:4"]`},
		{"comma after a name", "IfName: tun0, # ours", `"IfName": "tun0"`},
		{"comma in a password", "Peers: [\nsocks://u:a,b@p:1/h:2\n]", `"Peers": ["socks://u:a,b@p:1/h:2"]`},
		{"brackets in a pattern", "MulticastInterfaces: [eth[0-9]{1,2}, .*]", `"MulticastInterfaces": ["eth[0-9]{1,2}", ".*"]`},
		{"space in a path", "AdminListen: unix:///a b/c", `"AdminListen": "unix:///a b/c"`},
		{"letter case", "ifname: NONE\nsessionfirewall: {ENABLE: True}", `"IfName": "none", "SessionFirewall": {"Enable": true}`},
		{"quoted number", `IfMTU: "1400"`, `"IfMTU": 1400`},
		{"exponent", "SwitchOptions: {MaxTotalQueueSize: 8.388608e+06}", `"SwitchOptions": {"MaxTotalQueueSize": 8388608}`},
		{"string for a list", "Peers: tcp://a:1\nInterfacePeers: {eth0: tcp://a:1}", `"Peers": ["tcp://a:1"], "InterfacePeers": {"eth0": ["tcp://a:1"]}`},
		{"null", "Peers: null\nIfMTU: null\nSessionFirewall: null\nNodeInfo: null", ""},
		{"value on the next line", "Peers:\n  tcp://a:1\nIfName:\n  tun0", `"Peers": ["tcp://a:1"], "IfName": "tun0"`},
		{"all-digit key", "AllowedEncryptionPublicKeys: [\n" + digits + "\n]", `"AllowedEncryptionPublicKeys": ["` + digits + `"]`},
		{"no-break space", "\u00a0IfName:\u00a0tun0\u00a0", `"IfName": "tun0"`},
		{"older spelling", "TunnelRouting: {IPv4Sources: [10.0.0.0/8]}", `"TunnelRouting": {"IPv4LocalSubnets": ["10.0.0.0/8"]}`},
		{"older values", "Listen: \"[::]:1\"\nIfName: dummy\nAdminListen: \"\"", `"Listen": ["tcp://[::]:1"], "IfName": "none", "AdminListen": "none"`},
		{"prose", "NodeInfo: {\na: flat 2, #4\nb: 12345678901234567890 # n\nc: 1 a\n}", `"NodeInfo": {"a": "flat 2, #4", "b": 12345678901234567890, "c": "1 a"}`},
		{"prose on one line", "NodeInfo: { a: my node, b: x }", `"NodeInfo": {"a": "my node", "b": "x"}`},
		{"block and surrogates", "NodeInfo: {\n a:\n  '''\n  x\n   y\n  '''\n b: \"\\ud83d\\ude00\"\n}", `"NodeInfo": {"a": "x\n y", "b": "😀"}`},
	} {
		t.Run(tc.name, func(t *testing.T) {
			want := mustParse(t, "{"+tc.meant+keyLines+"}")
			same(t, mustParse(t, tc.typed+keyLines), want)
			same(t, mustParse(t, "{\n"+tc.typed+keyLines+"}"), want)
		})
	}
}

func TestErrorsGiveLineFieldAndRemedy(t *testing.T) {
	for _, tc := range []struct{ name, file, want string }{
		{"empty", "", "f: the configuration is empty"},
		{"one byte", "x", "f:1: expected a name"},
		{"no keys", "{}", "f: EncryptionPrivateKey: the key is missing"},
		{"too large", keyLines + strings.Repeat(" ", MaxSize), "at most 1048576 bytes"},
		{"too many values", "Peers: [" + strings.Repeat("a,", maxValues), "at most 20000 values"},
		{"too deep", "NodeInfo: " + strings.Repeat("[", 100), "nest at most"},
		{"NUL", keyLines + "\x00SessionFirewall: {Enable: true}", "f:4: a NUL"},
		{"short key", boxLine[:len(boxLine)-1] + sigLine, "f:2: EncryptionPrivateKey: the key has 63"},
		{"not hex", boxLine[:len(boxLine)-1] + "g" + sigLine, "f:2: EncryptionPrivateKey: a key has only"},
		{"halves", boxLine + "\nSigningPrivateKey: " + sigSeed + exampleKey, "f:3: SigningPrivateKey: its two halves"},
		{"other public key", "EncryptionPublicKey: " + boxSecret + keyLines, "f:1: EncryptionPublicKey: it does not match"},
		{"misspelt", "\nPeer: []" + keyLines, "f:2: Peer: unknown field; did you mean Peers?"},
		{"misspelt key", "EncryptionPrivatKey: " + boxSecret + sigLine, "did you mean EncryptionPrivateKey?"},
		{"misspelt inside", "SessionFirewall: {\nEnabled: true\n}" + keyLines, "f:2: SessionFirewall.Enabled: unknown field; did you mean Enable?"},
		{"misplaced", "AllowFromRemote: false" + keyLines, "move it into SessionFirewall"},
		{"no value", "IfName:" + keyLines, "f:1: IfName: the value is missing"},
		{"repeated", keyLines + "encryptionprivatekey: " + boxSecret, "f:4: EncryptionPrivateKey: already given on line 2"},
		{"repeated in NodeInfo", "NodeInfo: {a: 1, a: 2}" + keyLines, "f:1: NodeInfo.a: already given"},
		{"key as a name", boxSecret + ": 1" + keyLines, "f:1: (hidden): unknown field"},
		{"key alone", boxSecret + keyLines, "f:1: expected a name"},
		{"key in NodeInfo", "NodeInfo: {a: " + sigSeed + "}" + keyLines, "f:1: NodeInfo: it holds a private key"},
		{"large NodeInfo", "NodeInfo: {a: " + strings.Repeat("x", 17000) + "}" + keyLines, "the limit is 16384"},
		{"open list", "\nPeers: [" + keyLines, "f:2: Peers: this [ is never closed"},
		{"open quote", "IfName: \"a" + keyLines, "f:1: IfName: a quote is never closed"},
		{"open comment", keyLines + "/* SessionFirewall: {}", "f:4: this comment never ends"},
		{"text after the end", "{" + keyLines + "}\nIfMTU: 1400", "f:5: the configuration has ended"},
		{"no brackets", "Peers: tcp://a:1, tcp://b:2" + keyLines, "f:1: a URI stands where"},
		{"curly quotes", "IfName: “auto”" + keyLines, "f:1: IfName: these are a word processor's"},
		{"code page in a value", "NodeInfo: {a: \"caf\xe9\"}" + keyLines, "f:1: NodeInfo.a: this text is not UTF-8"},
		{"type", "\n\nIfName: [a]" + keyLines, "f:3: IfName: expected one value"},
		{"boolean", "SessionFirewall: {Enable: ture}" + keyLines, "f:1: SessionFirewall.Enable: expected a boolean"},
		{"small MTU", "IfMTU: 1279" + keyLines, "f:1: IfMTU: expected a whole number from 1280 to 65535"},
		{"large port", "LinkLocalTCPPort: 65536" + keyLines, "f:1: LinkLocalTCPPort: expected"},
		{"thousands", "LinkLocalTCPPort: 9.000" + keyLines, "f:1: LinkLocalTCPPort: expected"},
		{"allowed key", "AllowedEncryptionPublicKeys: [\n\"\"\n]" + keyLines, "f:2: AllowedEncryptionPublicKeys[0]: a key has 64"},
		{"listener", "Listen: [\ntcp://h:99999\n]" + keyLines, "f:2: Listen[0]: a port"},
		{"open admin socket", "AdminListen: tcp://0.0.0.0:9001" + keyLines, "f:1: AdminListen: TCP has no authentication"},
		{"admin password", "AdminListen: tcp://u:hunter2@localhost:1" + keyLines, "f:1: AdminListen"},
		{"pattern", "MulticastInterfaces: [*]" + keyLines, "f:1: MulticastInterfaces[0]: missing argument"},
		{"family", "TunnelRouting: {IPv6LocalSubnets: 10.0.0.0/8}" + keyLines, "expected an IPv6 prefix"},
		{"Yggdrasil 0.4", "MulticastInterfaces: [{Regex: .*}]\nPrivateKey: " + sigSeed + sigPublic, "f:2: PrivateKey: this file is for Yggdrasil 0.4 or 0.5"},
		{"Yggdrasil 0.5", "PrivateKeyPath: /etc/key.pem", "Yggdrasil 0.4 or 0.5"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			c, _, err := Parse("f", []byte(tc.file))
			e, ok := errors.AsType[*Error](err)
			if c != nil || !ok || !strings.Contains(err.Error(), tc.want) {
				t.Fatalf("got %v, want %s", err, tc.want)
			}
			for _, p := range e.Problems {
				noSecret(t, p.String())
				if p.Remedy == "" {
					t.Errorf("no remedy: %v", p)
				}
			}
		})
	}
}

func TestEveryProblemIsListedInOrder(t *testing.T) {
	_, _, err := Parse("f", []byte("IfMTU: 1\nLisen: []\nNodeInfoPrivacy: 7"+boxLine))
	var lines []int
	if e, ok := errors.AsType[*Error](err); ok {
		for _, p := range e.Problems {
			lines = append(lines, p.Line)
		}
	}
	if !slices.Equal(lines, []int{1, 2, 3, 0}) {
		t.Errorf("got lines %v from %v", lines, err)
	}
}

func TestBadPeersAreSkippedWithAWarning(t *testing.T) {
	c, warnings, err := Parse("f", []byte(`Peers: [
		tcp://[fe80::1%eth0]:1
		socks://u:hunter2@p/h
		tcp://[fe80::1%25eth0]:1
		tcp://[fe80::2%25eth0]:1
	]`+keyLines))
	if err != nil || len(warnings) != 2 {
		t.Fatal(warnings, err)
	}
	for i, w := range warnings {
		noSecret(t, w.String())
		if w.File != "f" || w.Line != 3+i || w.Field != entry("Peers", 1+i) || !w.Skipped {
			t.Errorf("got %#v", w)
		}
	}
	if !slices.Equal(c.Peers, []string{"tcp://[fe80::1%eth0]:1", "tcp://[fe80::2%25eth0]:1"}) {
		t.Errorf("got %v", c.Peers)
	}
}

func TestHarmlessLeftoversOnlyWarn(t *testing.T) {
	c, warnings, err := Parse("f", []byte("IfTAPMode: false\nReadTimeout: 0\nSwitchOptions: {MaxTotalQueueSize: 1}"+keyLines))
	if err != nil || len(warnings) != 3 {
		t.Fatal(warnings, err)
	}
	for i, w := range warnings {
		if w.Line != i+1 || w.Skipped {
			t.Errorf("got %#v", w)
		}
	}
	same(t, c, mustParse(t, keyLines))
}

func TestARepeatedPeerKeepsItsPin(t *testing.T) {
	pinned := "tcp://a:1?curve25519=" + exampleKey
	for peers, skipped := range map[string]string{"tcp://a:1, " + pinned: "Peers[0]", pinned + ", tcp://a:1": "Peers[1]"} {
		c, warnings, err := Parse("f", []byte("Peers: ["+peers+"]"+keyLines))
		if err != nil || len(warnings) != 1 || warnings[0].Field != skipped || !slices.Equal(c.Peers, []string{pinned}) {
			t.Errorf("%s gives %v, %v and %v", peers, c, warnings, err)
		}
	}
}
