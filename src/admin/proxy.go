package admin

// Proxy is a running rule of the Userspace section.
type Proxy struct {
	Kind  string `json:"kind"`  // socks, forward or expose
	Proto string `json:"proto"` // tcp or udp
	// From is where it listens. To is empty for socks.
	From        string `json:"from"`
	To          string `json:"to"`
	Connections int    `json:"connections"`
}
