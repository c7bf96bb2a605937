// Package e2e tests real daemons in network namespaces.
//
// The tests need Linux, /dev/net/tun, and either root or user namespaces.
// Without those they skip, or fail if CI is "true". The tests with Yggdrasil
// take the path of its 0.3.16 daemon from SPINNEY_YGGDRASIL, and skip without it.
//
// The daemons are built outside the view of Go's test cache, so pass -count=1.
package e2e
