package config

import "testing"

func TestMetricsListen(t *testing.T) {
	for value, valid := range map[string]bool{
		"": true, "127.0.0.1:9464": true, "[::1]:9464": true, ":9464": true, "localhost:0": true,
		"9464": false, "http://localhost:9464": false, "localhost:9464/metrics": false, "::1:9464": false, "a:65536": false,
	} {
		c := Generate()
		c.MetricsListen = value
		if err := c.Validate(); (err == nil) != valid {
			t.Errorf("%q: %v", value, err)
		}
	}
}
