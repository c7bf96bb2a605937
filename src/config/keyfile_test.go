package config

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

// withKeyFile writes a configuration that all can read, and the file k beside it.
func withKeyFile(t *testing.T, conf, keys string, mode os.FileMode) (confPath, keyPath string) {
	t.Helper()
	dir := t.TempDir()
	write := func(name, text string, mode os.FileMode) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, []byte(text), mode); err != nil {
			t.Fatal(err)
		}
		if err := os.Chmod(path, mode); err != nil {
			t.Fatal(err)
		}
		return path
	}
	return write("c", conf, 0o644), write("k", keys, mode)
}

func TestKeyFileStandsInForTheKeys(t *testing.T) {
	conf, keys := withKeyFile(t, "KeyFile: k", keyLines, 0o600)
	c, warnings, err := Load(conf)
	if err != nil || len(warnings) > 0 {
		t.Fatal(err, warnings)
	}
	want := mustParse(t, keyLines).Address()

	built := defaults()
	built.KeyFile = keys
	if got := built.Address(); got != want {
		t.Errorf("a Config that a program built has the address %v, want %v", got, want)
	}

	if err := os.Remove(keys); err != nil {
		t.Fatal(err)
	}
	if got := c.Clone().Address(); got != want {
		t.Errorf("once the file has gone, the address is %v, want %v", got, want)
	}
	written := string(c.HJSON()) + string(c.JSON())
	noSecret(t, written+fmt.Sprintf("%+v %#v", c, c))
	if strings.Contains(written, "PrivateKey") || !strings.Contains(written, "KeyFile: k\n") {
		t.Errorf("written as:\n%s", written)
	}
}

func TestReadableKeyFileWarns(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("files have no such modes here")
	}
	conf, keys := withKeyFile(t, "KeyFile: k", keyLines, 0o644)
	if _, warnings, err := Load(conf); err != nil || len(warnings) != 1 || warnings[0] != readableKeys(keys) {
		t.Errorf("got %v, %v", warnings, err)
	}
}

func TestKeyFileErrors(t *testing.T) {
	for _, c := range []struct{ conf, keys, want string }{
		{"KeyFile: absent", keyLines, "c:1: KeyFile: cannot read"},
		{"KeyFile: .", keyLines, "not a regular file"},
		{"KeyFile: k" + boxLine, keyLines, "c:1: KeyFile: private keys are given here too"},
		{"KeyFile: k\nSigningPublicKey: " + exampleKey, keyLines, "c:2: SigningPublicKey: it does not match"},
		{"KeyFile: k\nNodeInfo: {a: \"" + sigSeed + "\"}", keyLines, "c:2: NodeInfo: it holds a private key"},
		{"KeyFile: k", "", "k: the configuration is empty; a key file has"},
		{"KeyFile: k", boxSecret, "k:1: expected a name"},
		{"KeyFile: k", boxLine, "k: SigningPrivateKey: the key is missing"},
		{"KeyFile: k", boxLine + "00" + sigLine, "k:2: EncryptionPrivateKey: the key has 66"},
		{"KeyFile: k", keyLines + "KeyFile: k", "k:4: KeyFile: a key file holds only keys"},
		{"KeyFile: k", "PrivateKey: " + sigSeed, "k:1: PrivateKey: this file is for Yggdrasil 0.4"},
	} {
		conf, _ := withKeyFile(t, c.conf, c.keys, 0o600)
		_, _, err := Load(conf)
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %s", err, c.want)
		}
		noSecret(t, fmt.Sprint(err))
	}
}
