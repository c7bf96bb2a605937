package contrib_test

import "testing"

// Without netlink, the interface gets no address and no change of network is noticed.
func TestServiceMayOpenEveryKindOfSocketThatTheDaemonUses(t *testing.T) {
	mentions(t, "systemd/spinney.service", `(?m)^RestrictAddressFamilies=[^~\n]*\b%s\b`, []string{"AF_INET", "AF_INET6", "AF_NETLINK", "AF_UNIX"})
}
