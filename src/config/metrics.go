package config

import (
	"errors"
	"net"
	"strconv"
	"strings"
)

func (c *Config) metricsField() field {
	return field{
		name: "MetricsListen", value: &c.MetricsListen,
		comment: "Where to serve Prometheus metrics, such as \"127.0.0.1:9464\". They are open\n" +
			"to whoever can reach that address. Off when empty.",
		check: optional(checkHostPort), remedy: `write it like "127.0.0.1:9464" or "[::1]:9464"`,
	}
}

// optional lets the empty string pass.
func optional(check func(string) error) func(string) error {
	return func(s string) error {
		if s == "" {
			return nil
		}
		return check(s)
	}
}

func checkHostPort(s string) error {
	host, port, err := net.SplitHostPort(s)
	if err != nil || strings.Contains(s, "/") || strings.ContainsFunc(host, isBlank) {
		return errors.New("expected HOST:PORT")
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return errors.New("the port must be a number up to 65535")
	}
	return nil
}
