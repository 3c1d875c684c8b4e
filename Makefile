GOLANGCI_VERSION := 2.15.0
TSC_VERSION      := 5.9.3
CROSS_TARGETS    := linux/arm64 darwin/arm64 darwin/amd64 freebsd/amd64
FUZZTIME         ?= 30s
ROUNDS           ?= 3
HOGS             ?= $(shell getconf _NPROCESSORS_ONLN)
NFPM_VERSION     := 2.48.0
DIST_TARGETS     ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
DIST_DIR         ?= bin/dist

# Debian installs nutcracker in /usr/sbin, which only root has on its PATH.
export PATH := $(PATH):/usr/sbin

.PHONY: build dist test stress test-clients lint cross bench soak fuzz servers clean

# The static binary, as ./nuthatch.
build:
	CGO_ENABLED=0 go build -trimpath -o nuthatch ./cmd/nuthatch

# Binaries for DIST_TARGETS, with a .deb and an .rpm for each Linux one. VERSION=1.2.3 names the release.
dist:
	packaging/dist.sh $(NFPM_VERSION) '$(DIST_DIR)' $(DIST_TARGETS)

# Every test, with the race detector. The end-to-end tests build the binary
# themselves, so Go's test cache would not notice a change to it. They take
# the longest, so they start first and the other packages run beside them.
RUN_TESTS := env CGO_ENABLED=1 go test -race -count=1 -timeout 30m ./test ./...
test: servers
	$(RUN_TESTS)

# The same tests, ROUNDS times beside HOGS busy loops. The first round that fails ends it.
stress: servers
	scripts/stress.sh '$(ROUNDS)' '$(HOGS)' $(RUN_TESTS)

# Real client libraries and frameworks through a pool. TESTFLAGS=-v shows their versions and handshakes.
test-clients: servers
	@scripts/install-clients.sh
	go test -tags clients -count=1 -parallel 4 -timeout 10m $(TESTFLAGS) ./test/clients

# The last step checks the types in the dashboard's JavaScript.
lint:
	@unformatted=$$(gofmt -l .) && [ -z "$$unformatted" ] || { echo "gofmt would change:" $$unformatted; exit 1; }
	go build ./...
	go vet -tags clients ./...
	scripts/golangci-lint.sh $(GOLANGCI_VERSION) run --allow-parallel-runners ./...
	scripts/tsc.sh $(TSC_VERSION) --project internal/admin/web/jsconfig.json

cross:
	@for target in $(CROSS_TARGETS); do \
		echo "building for $$target"; \
		CGO_ENABLED=0 GOOS=$${target%/*} GOARCH=$${target#*/} go build ./... || exit 1; \
	done

# PREDIXY=path adds that binary to the comparison; BENCHFLAGS=-h lists the other choices.
bench: servers
	go run ./bench $(if $(PREDIXY),-predixy '$(PREDIXY)') $(BENCHFLAGS)

# A million seeds of the simulator.
soak:
	go test ./internal/sim -run TestSeeds -seeds 1000000 -timeout 0

# Every fuzz target in turn, each for FUZZTIME.
fuzz:
	scripts/fuzz.sh $(FUZZTIME)

# Installs what the tests and benchmarks run, if it is missing.
servers:
	@scripts/install-servers.sh

clean:
	rm -rf nuthatch bin
