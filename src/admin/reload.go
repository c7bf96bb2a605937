package admin

// Reload is the outcome of a reload that succeeded. Keys are named as in the
// configuration, such as Peers or SwitchOptions.MaxTotalQueueSize.
type Reload struct {
	// Changed lists the keys whose new values are in force.
	Changed []string `json:"changed"`
	// NeedsRestart lists the keys that differ, and keep their old values until a restart.
	NeedsRestart []string `json:"needs_restart"`
	// Warnings are about the file, one printable line each.
	Warnings []string `json:"warnings"`
}
