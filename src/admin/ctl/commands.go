package ctl

import (
	"context"
	"flag"
	"strings"
)

// command is one of the tool's own. Any other word is sent as an admin request.
type command struct {
	name     string
	operands []string // their names, for the help
	summary  string
	run      func(ctx context.Context, t *tool, operands []string) error
}

// commands lists them in the order of the help. The first is the default.
func commands() []command {
	return []command{
		{name: "status", summary: "the node at a glance, with warnings (the default)", run: showStatus},
		{name: "peers", summary: "every peering, and why a configured peer is down", run: showPeers},
		{name: "help", summary: "this text", run: showHelp},
	}
}

func (c command) usage() string { return strings.Join(append([]string{c.name}, c.operands...), " ") }

func runCommand(ctx context.Context, t *tool, words []string) error {
	if len(words) == 0 {
		return commands()[0].run(ctx, t, nil)
	}
	name, operands := words[0], words[1:]
	for _, c := range commands() {
		if !strings.EqualFold(c.name, name) {
			continue
		}
		if len(operands) != len(c.operands) {
			return usagef("wrong number of arguments: write `spinneyctl %s`", c.usage())
		}
		return c.run(ctx, t, operands)
	}
	return sendRequest(ctx, t, name, operands)
}

func showHelp(_ context.Context, t *tool, _ []string) error {
	t.out.line(plain("Usage: spinneyctl [FLAGS] [COMMAND]"))
	list := table{indent: 2}
	for _, c := range commands() {
		list.add(plain(c.usage()), plain(c.summary))
	}
	list.add(plain("REQUEST [KEY=VALUE ...]"), plain("any admin request, such as getSelf; `list` names them"))
	t.out.heading("Commands")
	list.print(t.out)

	list = table{indent: 2}
	new(options).flags().VisitAll(func(f *flag.Flag) {
		value, usage := flag.UnquoteUsage(f)
		list.add(plain(strings.TrimSpace("-"+f.Name+" "+value)), plain(usage))
		if value != "" {
			list.add(plain(""), plain("(default "+f.DefValue+")"))
		}
	})
	t.out.heading("Flags")
	list.print(t.out)
	return nil
}
