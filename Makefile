# Third-party build output and tools live outside the checkout, so that a fresh clone reuses them.
STEPWELL_BUILD_CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/stepwell-build
CARGO_TARGET_DIR ?= $(STEPWELL_BUILD_CACHE)/host
export STEPWELL_BUILD_CACHE CARGO_TARGET_DIR

SHARED ?= ../shared
TOOLS = $(STEPWELL_BUILD_CACHE)/venv/bin
GUESTS = --manifest-path plugins/Cargo.toml --target-dir $(STEPWELL_BUILD_CACHE)/guest-tools --locked --workspace
sources = $(shell git ls-files --cached --others --exclude-standard $(1))
export STEPWELL_BIN = $(CARGO_TARGET_DIR)/debug/stepwell
export STEPWELL_GUESTS = $(STEPWELL_BUILD_CACHE)/components/guests

# With LINT_IN_BUILD=1, Clippy compiles the tests' build, so `make lint` need not check every dependency again.
ifdef LINT_IN_BUILD
TEST_CARGO = RUSTC_WORKSPACE_WRAPPER=$(CURDIR)/scripts/clippy-rustc cargo
LINT_HOST = $(MAKE) test-build TARGETS="--bins --examples"
else
TEST_CARGO = cargo
LINT_HOST = cargo clippy --locked --workspace --all-targets -- -D warnings
endif

# More than there are cores, since tests also wait.
WORKERS ?= $(shell echo $$(($$(getconf _NPROCESSORS_ONLN) + 2)))
# The host compiles plugins at a low priority, which workers at the usual one would starve.
# Without bytecode, each worker would compile every test file again.
PYTEST = nice env -u PYTHONDONTWRITEBYTECODE STEPWELL_SHARED=$(SHARED) $(TOOLS)/pytest -q -n $(WORKERS)
# A suite is these arguments, and the target that prepares for it.
e2e_ARGS = tests/e2e --on-sqlite
sdks_ARGS = tests/sdks
flink_ARGS = tests/flink
browser_ARGS = tests/browser
cluster_ARGS = tests/cluster tests/e2e --on-postgres --on-kafka
compat_ARGS = tests/compat

.PHONY: help demo test crate rules sdks flink browser cluster lint plugins console launcher compat package faults fuzz capacity bench nexmark history docs
.PHONY: for-sdks for-flink for-browser for-cluster for-compat
.PHONY: build release test-build test-binary fresh-plugins target-dir tools sdk-tools catalog-tools flink-tools
.NOTPARALLEL:

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-8s %s\n", $$1, $$2 }' Makefile

demo: target-dir ## Run the examples, with no AWS account; FEATURES=pipelines adds the one with SQL
	cargo build --locked --profile demo --package stepwell --no-default-features --features "$(FEATURES)"
	@STEPWELL_BIN=$(CARGO_TARGET_DIR)/demo/stepwell scripts/demo

# A change to this rebuilds the engine and all above it, so every suite has the same.
test crate rules test-build test-binary: export STEPWELL_BUNDLED_DIR = $(STEPWELL_BUILD_CACHE)/components/built-in

test: catalog-tools $(WITH:%=for-%) test-build ## Run the tests, on plugins built afresh and on real local servers; WITH names more suites
	scripts/build-plugins check
	cargo test $(GUESTS) --quiet
	$(TEST_CARGO) test --locked --workspace --quiet
	$(PYTEST) $(sort $(foreach suite,e2e $(WITH),$($(suite)_ARGS)))

# The two programs ask for the whole workspace's features, so that this reuses the build of `make test`.
crate: fresh-plugins target-dir ## Run the unit tests of one crate in host/, such as NAME=record
	$(TEST_CARGO) test --locked --package stepwell --package stepwell-bench --package stepwell-$(or $(NAME),$(error name a crate, as in NAME=record)) --lib

rules: tools fresh-plugins target-dir ## Test the queue's rules in process; ONLY is part of the tests' names, such as sqlite
	$(TEST_CARGO) test --locked --workspace --test queue --quiet -- $(ONLY)

sdks: for-sdks test-binary ## Build and test plugins in all five languages
	$(PYTEST) $(sdks_ARGS)

flink: for-flink test-binary ## Run the same SQL here and on Apache Flink, and compare the results
	$(PYTEST) $(flink_ARGS)

browser: for-browser test-binary ## Drive the console in headless Chromium
	$(PYTEST) $(browser_ARGS)

cluster: for-cluster test-binary ## Test on PostgreSQL, Kafka and a Flink cluster
	$(PYTEST) $(cluster_ARGS)

compat: for-compat test-binary ## Run the configs and SQL in SHARED unchanged
	$(PYTEST) $(compat_ARGS)

lint: sdk-tools target-dir ## Check formatting and lints
	cargo fmt --all --check
	cargo fmt --all --check --manifest-path plugins/Cargo.toml
	cargo fmt --check --manifest-path tests/fuzz/Cargo.toml
	$(LINT_HOST)
	cargo clippy $(GUESTS) --all-targets -- -D warnings
	cargo clippy --locked --manifest-path tests/fuzz/Cargo.toml -- -D warnings
	$(TOOLS)/ruff format --check
	$(TOOLS)/ruff check
	$(TOOLS)/mypy --strict tools
	rustfmt --check --edition 2024 $(call sources,'examples/*.rs' 'sdk/templates/*.rs' 'tests/sdks/*.rs')
	! gofmt -l $(call sources,'*.go') | grep .
	clang-format --dry-run --Werror $(call sources,'*.c' '*.h' '*.java')
	$(STEPWELL_BUILD_CACHE)/node/node_modules/.bin/biome ci --error-on-warnings
	shellcheck -x .ci/run packaging/p* $(wildcard scripts/*)

plugins: ## Rebuild the built-in components in plugins/bundled/
	scripts/build-plugins bundle

console: ## Rebuild the console in console/bundled/
	scripts/build-console

launcher: flink-tools ## Recompile the class that starts jobs on Flink
	scripts/build-launcher

package: release ## Build a release archive and a Debian package in target/package/
	scripts/package $(CARGO_TARGET_DIR)/release/stepwell target/package

faults: tools release ## Send events and capture changes through kills, power cuts and other faults; it needs root
	@bash -c '. scripts/common.sh && need_packages e2fsprogs mount util-linux'
	STEPWELL_BIN=$(CARGO_TARGET_DIR)/release/stepwell $(TOOLS)/pytest -qs --long \
	  tests/e2e/service/test_faults.py tests/cluster/test_long_faults.py tests/e2e/cdc/test_faults.py tests/power

fuzz: ## Run the parsers under libFuzzer, for a minute each
	scripts/fuzz 60

capacity: flink-tools release ## Measure a record's cost on PostgreSQL and Kafka
	PYTHONPATH=tests $(TOOLS)/python -P tests/bench/capacity.py $(CARGO_TARGET_DIR)/release/stepwell

bench: sdk-tools fresh-plugins release ## Measure a release build beside its peers; BENCH names some of the benchmarks
ifneq ($(BENCH),cdc)
	scripts/peer install
	PATH="$(TOOLS):$$PATH" CARGO="$(CURDIR)/scripts/wasm-cargo" CARGO_TARGET_DIR=$(STEPWELL_BUILD_CACHE)/sdk-wasm \
	  PYTHONPATH=tests $(TOOLS)/python -P tests/bench/with_postgres.py \
	  $(CARGO_TARGET_DIR)/release/stepwell-bench $(CARGO_TARGET_DIR)/release/stepwell $(filter-out cdc,$(BENCH))
endif
ifneq ($(filter cdc,$(or $(BENCH),cdc)),)
	scripts/debezium-env
	PYTHONPATH=tests $(TOOLS)/python -P tests/bench/cdc.py $(CARGO_TARGET_DIR)/release/stepwell
endif

nexmark: flink-tools release ## Measure pipelines beside Flink, on the Nexmark queries in SHARED
	STEPWELL_SHARED=$(SHARED) PYTHONPATH=tests $(TOOLS)/python -P tests/bench/nexmark.py $(CARGO_TARGET_DIR)/release/stepwell $(QUERIES)

history: tools release ## Measure the lists of invocations with a million stored
	PYTHONPATH=tests $(TOOLS)/python -P tests/bench/history.py $(CARGO_TARGET_DIR)/release/stepwell

docs: test-binary ## Rewrite the generated pages in docs/
	$(STEPWELL_BIN) schema >docs/connector.schema.json
	$(STEPWELL_BIN) schema --markdown >docs/steps.md
	$(STEPWELL_BIN) schema --markdown --connections >docs/sources-and-sinks.md
	python3 tools/error_codes.py >docs/errors.md

for-sdks: sdk-tools

for-flink for-compat: flink-tools

for-browser: tools
	scripts/build-console check
	@bash -c '. scripts/common.sh && { command -v chromium >/dev/null || need_packages chromium fonts-inter; }'

for-cluster: flink-tools
	scripts/build-launcher check

test-build: fresh-plugins target-dir
	$(TEST_CARGO) build --locked --workspace --bin stepwell --tests $(TARGETS)

# `--examples` turns on the features that dev-dependencies ask for, so that `cargo test` reuses this build.
test-binary: fresh-plugins target-dir
	$(TEST_CARGO) build --locked --workspace --bin stepwell --examples

build: target-dir
	cargo build --locked --workspace

release: target-dir
	cargo build --locked --workspace --release

fresh-plugins:
	scripts/build-plugins

target-dir:
	@bash -c '. scripts/common.sh && claim_target_dir "$$CARGO_TARGET_DIR" Cargo.toml'

tools:
	@scripts/test-env >/dev/null

sdk-tools: tools
	@scripts/sdk-env

catalog-tools: tools
	@scripts/iceberg-env

flink-tools: catalog-tools
	@scripts/flink-env
	@scripts/debezium-env
