package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/spinney-net/spinney/src/config"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"spinney": main}) }

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:  "testdata",
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits},
		Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			return nil
		},
	})
}

// exits runs "exits STATUS PROGRAM ARGS...", and expects that status of failure.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	err := ts.Exec(args[1], args[2:]...)
	if e, ok := errors.AsType[*exec.ExitError](err); !ok || strconv.Itoa(e.ExitCode()) != args[0] {
		ts.Fatalf("got %v, want exit status %s", err, args[0])
	}
}

func TestSignalStopsTheNodeCleanly(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("there are no such signals here")
	}
	for _, signal := range []os.Signal{syscall.SIGTERM, os.Interrupt} {
		dir := t.TempDir()
		socket := filepath.Join(dir, "s")
		cfg := config.Generate()
		cfg.IfName, cfg.AdminListen = "none", "unix://"+socket
		cfg.Peers = []string{"nonsense"}

		cmd := exec.CommandContext(t.Context(), "spinney", "-useconf")
		cmd.Stdin, cmd.Stderr = strings.NewReader(string(cfg.HJSON())), t.Output()
		out, err := cmd.StdoutPipe()
		if err = errors.Join(err, cmd.Start()); err != nil {
			t.Fatal(err)
		}
		var log strings.Builder
		for lines := bufio.NewScanner(out); lines.Scan(); {
			fmt.Fprintln(&log, lines.Text())
			if strings.Contains(lines.Text(), cfg.Subnet().String()) {
				_, err := os.Stat(socket)
				if err = errors.Join(err, cmd.Process.Signal(signal)); err != nil {
					t.Fatal(err)
				}
			}
		}
		if err := cmd.Wait(); err != nil || !strings.Contains(log.String(), "Peers[0]: skipped") || !strings.Contains(log.String(), "stopped") {
			t.Errorf("%v: %v, after:\n%s", signal, err, &log)
		}
		if _, err := os.Stat(socket); !errors.Is(err, os.ErrNotExist) {
			t.Errorf("%v: the socket is left: %v", signal, err)
		}
	}
}
