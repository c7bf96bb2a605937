GO            ?= go
GOLANGCI_LINT ?= golangci-lint
FUZZTIME      ?= 10s
VERSION       ?= $(shell git describe --tags --always --dirty 2>/dev/null)

BUILDINFO := github.com/spinney-net/spinney/src/internal/buildinfo
BUILD      = CGO_ENABLED=0 $(GO) build -trimpath -ldflags '-X $(BUILDINFO).version=$(VERSION)'

# The race detector needs cgo, and so a C compiler.
RACE ?= $(shell [ "$$($(GO) env CGO_ENABLED)" = 1 ] && command -v $$($(GO) env CC) >/dev/null && echo -race)

.PHONY: bench recovery build demo test lint fuzz clean help

build: ## Build the programs into bin/
	$(BUILD) -o bin/ ./cmd/...

demo: build ## Run three daemons in throwaway namespaces, and send traffic across them
	@$(BUILD) -o bin/demo ./src/internal/lab/demo
	@bin/demo

test: ## Run every test, with the race detector where a C compiler exists
	$(GO) test $(RACE) -count=1 ./...
	$(GO) test -count=1 -run Allocate ./src/internal/engine ./src/internal/queue ./src/internal/host

bench: build ## Measure speed beside other tunnels (needs iperf3, ip and tc; about 15 minutes)
	@$(BUILD) -o bin/bench ./src/internal/lab/bench
	@bin/bench -svg bin/speed.svg $(BENCHFLAGS) speed

recovery: build ## Measure how quickly real daemons heal (needs nft and tc; about 15 minutes)
	@$(BUILD) -o bin/bench ./src/internal/lab/bench
	@bin/bench $(BENCHFLAGS) recovery

lint: ## Run golangci-lint over all code
	$(GOLANGCI_LINT) run ./...

fuzz: ## Run each fuzz target for FUZZTIME
	@set -e; for package in $$($(GO) list ./...); do \
		targets=$$($(GO) test -list '^Fuzz' $$package) || { echo "$$targets"; exit 1; }; \
		for target in $$(echo "$$targets" | grep '^Fuzz'); do \
			echo "$$package $$target"; \
			$(GO) test -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZTIME) $$package; \
		done; \
	done

clean: ## Remove what was built
	rm -rf bin dist

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "%-8s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)
