package config

import (
	"fmt"
	"net"
	"strings"
)

// retired reports whether Yggdrasil once had this field. None of them limits access.
func retired(path string) bool {
	switch strings.ToLower(path) {
	case "iftapmode", "readtimeout", "net":
		return true
	}
	return false
}

// otherProtocol recognises the file of a later Yggdrasil by its single key pair.
func otherProtocol(root *node) *Problem {
	var found *Problem
	for _, m := range root.children {
		switch strings.ToLower(m.name) {
		case "encryptionprivatekey":
			return nil
		case "privatekey", "privatekeypath":
			found = &Problem{
				Line: m.line, Field: m.name,
				Message: "this file is for Yggdrasil 0.4 or 0.5, whose protocols and addresses differ from those of 0.3, which Spinney speaks",
				Remedy:  "make a new file with spinney -genconf, and peer with Spinney or Yggdrasil 0.3 nodes",
			}
		}
	}
	return found
}

// adoptOldForms rewrites the other spellings that Yggdrasil 0.3 accepts, so that
// a node meets each value in one form.
func (c *Config) adoptOldForms(r *report) {
	for i, s := range c.Listen {
		c.Listen[i] = withScheme(s)
	}
	c.AdminListen = withScheme(c.AdminListen)
	if c.AdminListen == "" || strings.EqualFold(c.AdminListen, "none") {
		c.AdminListen = "none"
	}
	switch strings.ToLower(c.IfName) {
	case "none", "dummy":
		c.IfName = "none"
	case "auto", "":
		c.IfName = "auto"
	}
	if size := &c.SwitchOptions.MaxTotalQueueSize; *size < minQueueSize {
		*size = minQueueSize
		r.warn("SwitchOptions.MaxTotalQueueSize", fmt.Sprintf("raised to the minimum, %d", minQueueSize), "write that or more")
	}
}

// withScheme turns a bare HOST:PORT into a TCP URI.
func withScheme(s string) string {
	if _, _, err := net.SplitHostPort(s); err == nil && !strings.Contains(s, "/") {
		return "tcp://" + s
	}
	return s
}
