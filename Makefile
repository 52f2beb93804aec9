# Every target sets up what it needs, from a fresh clone. `make help` lists them.

PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
export GOTOOLCHAIN := local
# The tests start Python hundreds of times, and each would compile the sources again.
unexport PYTHONDONTWRITEBYTECODE

UV := $(BIN)/uv
INSTALL := $(UV) pip install --quiet --compile-bytecode --python $(BIN)/python \
	--constraints constraints.txt --build-constraints constraints.txt
CHECK_PYTHON := -I orchestrator/wattmesh/deploy/requirements.py
RUNTIME := .venv/.runtime-installed
DEV := .venv/.dev-installed
NPM := contracts/node_modules/.installed
CLIENTS := tests/clients/node_modules/.installed
HOME_ASSISTANT := .venv/home-assistant/.installed
NODE := orchestrator/wattmesh/bin/wattmesh-node
# Folders count too, so that deleting a file also rebuilds the node.
GO_SOURCES := $(shell find quorum-patches -name testdata -prune -o ! -name '*_test.go' -print)
# With the flags of the node's other builds, so that they share what Go has compiled.
GO_FLAGS := -trimpath -pgo="$(CURDIR)/quorum-patches/cmd/wattmesh-node/default.pgo"
# A file's tests stay together, since they share set-ups. Each worker imports them all, so more than 8 gain little.
SIDE_BY_SIDE := --numprocesses auto --maxprocesses 8 --dist loadfile --no-loadscope-reorder
FUZZ_TIME ?= 10s
LOOPBACK_ONLY := unshare --net --map-root-user sh -c 'ip link set lo up && exec "$$@"' sh

.DELETE_ON_ERROR:
.PHONY: help setup tools node arm-nodes go demo contracts check-contracts docs wheel lock lint lint-python lint-go lint-solidity \
	test test-go test-planted test-python test-solc test-clients test-install test-release test-quorum test-operations test-slow test-netns \
	test-docker test-deploy test-arm test-home-assistant test-simulation test-ethereum fuzz profile lint-ansible deploy

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  %-20s %s\n", $$1, $$2 }' Makefile

setup: $(RUNTIME) $(NODE) ## Install wattmesh into .venv and build the node

tools: $(DEV) $(CLIENTS) $(NPM) go ## Fetch what the checks share: Python's and npm's packages, and Go's modules
	cd quorum-patches && go mod download

node: $(NODE) ## Build the node, if its sources changed

arm-nodes: go ## Build the nodes that `deploy` installs on ARM hosts, into its cache
	$(BIN)/python -c 'from wattmesh.deploy.build import build_node; build_node("arm64"); build_node("armv7")'

demo: setup ## Show what a generated street pays, with and without Wattmesh (ARGS=... for options)
	@$(BIN)/wattmesh demo $(ARGS)

deploy: setup ## Install on a cluster over SSH (INVENTORY=hosts.yaml, ARGS=... for options)
	@test -n "$(INVENTORY)" || { echo "Name your hosts: make deploy INVENTORY=hosts.yaml. See docs/operator/deploy.md." >&2; exit 2; }
	@$(BIN)/wattmesh deploy "$(INVENTORY)" $(ARGS)

test: $(DEV) $(NODE) ## Run the Go and Python tests, side by side (ARGS=... for pytest)
	@$(MAKE) --no-print-directory --keep-going --jobs=2 test-go test-python

# lint-go runs all of vet.
test-go: go
	cd quorum-patches && go test $(GO_FLAGS) -vet=off -skip TestPlantedBugs ./...

test-planted: go ## Plant bugs in the consensus, one by one, and see its schedules catch each
	cd quorum-patches && go test $(GO_FLAGS) -vet=off -run TestPlantedBugs -timeout 1h ./ibft/simulation

test-python: $(DEV) $(NODE)
	$(BIN)/pytest $(SIDE_BY_SIDE) $(ARGS)

test-operations: $(DEV) $(NODE) ## Run the services for seven market days, with crashes
	$(BIN)/pytest -m operations $(ARGS)

test-slow: $(DEV) $(NODE) ## Run the tests that take minutes, such as crashes under load
	$(BIN)/pytest -m 'slow and not netns' $(ARGS)

test-netns: $(DEV) $(NODE) ## Run the tests that make network namespaces (needs root)
	$(BIN)/pytest -m netns $(ARGS)

test-simulation: go ## Run 100,000 consensus schedules
	cd quorum-patches && go test $(GO_FLAGS) ./ibft/simulation -run TestSchedules -schedules 100000 -timeout 0

test-ethereum: go ## Run Ethereum's state and transaction tests through the node (TESTS=path/to/ethereum/tests)
	@test -d "$(TESTS)" || { echo "Give a checkout of ethereum/tests: make test-ethereum TESTS=path/to/tests" >&2; exit 2; }
	folder="$$(realpath "$(TESTS)")" && cd quorum-patches \
		&& go test $(GO_FLAGS) ./internal/chain -run TestEthereums -count 1 -v -timeout 0 -ethereum "$$folder"

fuzz: go ## Fuzz each of the node's decoders (FUZZ_TIME=10s)
	cd quorum-patches && for file in $$(find . -name '*_fuzz_test.go'); do \
		for target in $$(grep -o '^func Fuzz[A-Za-z]*' $$file | cut -c6-); do \
			go test $(GO_FLAGS) $$(dirname $$file) -run '^$$' -fuzz "^$$target$$" \
				-fuzztime $(FUZZ_TIME) -fuzzminimizetime 1s || exit 1; \
		done; done

# A profile names the program's path. Dots of the same length take its place.
profile: setup ## Profile the node under load, into the default.pgo that guides its compiler
	folder=$$(mktemp -d) && trap 'rm -r "$$folder"' EXIT \
		&& WATTMESH_PROFILES=$$folder $(BIN)/wattmesh bench chain --no-baseline --seconds 48 \
		&& go tool pprof -proto -output "$$folder/all" "$$folder"/*.pprof \
		&& gzip -d <"$$folder/all" | LC_ALL=C sed "s|$(CURDIR)|$$(echo "$(CURDIR)" | tr -c '\n' .)|g" | gzip -9n >"$$folder/new" \
		&& mv "$$folder/new" quorum-patches/cmd/wattmesh-node/default.pgo

test-docker: $(DEV) $(NODE) ## Run the compose devnet on an engine of its own (needs root)
	$(BIN)/pytest -m docker $(ARGS)

test-deploy: $(DEV) $(NODE) ## Deploy over SSH to containers with systemd (needs root)
	$(BIN)/pytest -m deploy $(ARGS)

test-arm: $(DEV) $(NODE) ## Validate blocks with the ARM builds, under qemu-user
	$(BIN)/pytest -m arm $(ARGS)

test-solc: $(DEV) $(NPM) ## Test the Solidity tool chain
	$(BIN)/pytest -m solc $(ARGS)

test-clients: $(DEV) $(NODE) $(CLIENTS) ## Use the node with ethers, viem, Hardhat Ignition and cast
	$(BIN)/pytest -m clients $(ARGS)

test-install: $(DEV) ## Install from a wheel and from git, outside the checkout, and run the demo
	$(BIN)/pytest -m install $(ARGS)

test-release: $(DEV) $(NODE) ## Check that what the release stored and offered still works
	$(BIN)/pytest -m release $(ARGS)

# GoQuorum listens for peers on every interface, so it gets a network with only loopback.
test-quorum: $(DEV) ## Test on a stock GoQuorum (QUORUM=path/to/geth)
	@test -x "$(QUORUM)" || { echo "Give GoQuorum's geth: make test-quorum QUORUM=path/to/geth" >&2; exit 2; }
	QUORUM="$$(realpath "$(QUORUM)")" $(LOOPBACK_ONLY) $(BIN)/pytest -m quorum $(ARGS)

test-home-assistant: $(DEV) $(NODE) $(HOME_ASSISTANT) ## Run the blueprints in Home Assistant (needs Python 3.13)
	$(LOOPBACK_ONLY) $(BIN)/pytest -m home_assistant tests/home_assistant $(ARGS)

lint: lint-python lint-go lint-solidity lint-ansible check-contracts ## Check style, types, layers and contract artifacts

lint-python: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

lint-go: go
	cd quorum-patches && changes=$$("$$(go env GOROOT)/bin/gofmt" -d . ../docker); status=$$?; \
		printf %s "$$changes"; test $$status = 0 && test -z "$$changes"
	cd quorum-patches && go vet $(GO_FLAGS) ./...
	go vet $(GO_FLAGS) docker/health.go

# --disc stops solhint from asking the registry for a newer version of itself.
lint-solidity: $(NPM)
	cd contracts && node_modules/.bin/solhint --disc --noPoster --max-warnings 0 '**/*.sol'

lint-ansible: $(DEV)
	cd ansible && ansible-lint

contracts: $(DEV) $(NPM) ## Compile the contracts into their committed artifacts
	$(BIN)/python contracts/tools/compile.py

check-contracts: $(DEV) $(NPM)
	$(BIN)/python contracts/tools/compile.py --check

docs: $(DEV) ## Build the docs as a site with search, into build/docs/; a broken link fails
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs

wheel: $(DEV) ## Build an sdist, and a wheel from it, into dist/
	$(BIN)/python -m build --installer uv

# One version of each package for every Python. The loop proves that hosts need no compiler for them.
lock: | $(UV) ## Bring constraints.txt in line with pyproject.toml (ARGS=--upgrade for the newest versions)
	$(UV) pip compile --quiet pyproject.toml --group dev --group uv --group go --group nodejs \
		--universal --python $(BIN)/python --python-version 3.11 --fork-strategy fewest --no-annotate \
		--custom-compile-command 'make lock' --output-file constraints.txt $(ARGS)
	for python in 3.11 3.12 3.13 3.14; do for machine in x86_64 aarch64; do \
		$(UV) pip compile --quiet pyproject.toml --constraints constraints.txt --only-binary :all: \
			--python $(BIN)/python --python-version $$python --python-platform $$machine-manylinux_2_36 \
			>/dev/null || exit 1; \
	done; done

$(UV):
	@$(PYTHON) $(CHECK_PYTHON)
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt uv >&2

# Without the build hook: the rule below builds the node, and knows when to do so again.
$(RUNTIME): pyproject.toml constraints.txt | $(UV)
	@$(BIN)/python $(CHECK_PYTHON)
	@echo "Installing wattmesh into .venv" >&2
	@HATCH_BUILD_NO_HOOKS=true $(INSTALL) --editable . --group build
	@touch $@

$(DEV): $(RUNTIME)
	@echo "Installing the development tools" >&2
	@$(INSTALL) --group dev
	@touch $@

$(HOME_ASSISTANT): tests/home_assistant/requirements.txt | $(UV)
	@tests/home_assistant/install.sh $(UV) $(@D)
	@touch $@

# Takes Go from PyPI if the one on PATH is missing or too old.
go: $(RUNTIME)
	@missing=$$($(BIN)/python orchestrator/hatch_build.py --go-requirements) \
		&& { test -z "$$missing" || $(INSTALL) "$$missing"; }

$(NODE): $(GO_SOURCES) orchestrator/hatch_build.py | go
	@echo "Building the node (a few minutes the first time)" >&2
	@$(BIN)/python orchestrator/hatch_build.py

# Takes Node.js from PyPI if the one on PATH is missing or too old for solhint.
$(NPM): contracts/package.json | $(UV)
	@command -v npm >/dev/null && node -e 'process.exit(+(parseInt(process.versions.node) < 20))' \
		|| $(INSTALL) --group nodejs
	cd contracts && npm install
	@touch $@

# The same, for Hardhat.
$(CLIENTS): tests/clients/package.json | $(UV)
	@command -v npm >/dev/null && node -e 'process.exit(+(parseInt(process.versions.node) < 24))' \
		|| $(INSTALL) --group nodejs
	cd tests/clients && npm install
	@touch $@
