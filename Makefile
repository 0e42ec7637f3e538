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

.PHONY: help demo test sdks flink browser cluster lint plugins console launcher compat package faults fuzz capacity bench nexmark history docs build release fresh-plugins target-dir tools sdk-tools flink-tools
.NOTPARALLEL:

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-8s %s\n", $$1, $$2 }' Makefile

demo: build ## Run the examples, with no AWS account
	@scripts/demo

test: export STEPWELL_BUNDLED_DIR = $(STEPWELL_BUILD_CACHE)/components/built-in
test: tools fresh-plugins target-dir ## Run the tests, on plugins built afresh and on real local servers
	scripts/build-plugins check
	cargo test $(GUESTS) --quiet
	cargo test --locked --workspace --quiet
	cargo build --locked --workspace
	$(TOOLS)/pytest -q tests/e2e

sdks: sdk-tools build ## Build and test plugins in all five languages
	$(TOOLS)/pytest -q tests/sdks

flink: flink-tools build ## Run the same SQL here and on Apache Flink, and compare the results
	$(TOOLS)/pytest -q tests/flink

browser: tools fresh-plugins build ## Drive the console in headless Chromium
	scripts/build-console check
	@bash -c '. scripts/common.sh && { command -v chromium >/dev/null || need_packages chromium fonts-inter; }'
	$(TOOLS)/pytest -q tests/browser

cluster: flink-tools fresh-plugins build ## Test on PostgreSQL, Kafka and a Flink cluster
	scripts/build-launcher check
	$(TOOLS)/pytest -q tests/cluster
	$(TOOLS)/pytest -q --on-postgres tests/e2e/service $(patsubst %,tests/e2e/streams/test_%.py,bridge exactly_once lifecycle) \
	  tests/e2e/pipelines/test_lifecycle.py tests/e2e/jobs/test_job_crashes.py
	$(TOOLS)/pytest -q --on-kafka tests/e2e/pipelines/test_lifecycle.py tests/e2e/pipelines/test_kills.py \
	  $(patsubst %,tests/e2e/streams/test_lifecycle.py::test_%,latest_starts_at_activation_and_a_restart_goes_on a_clean_stop_of_the_service_closes_the_files)

lint: sdk-tools target-dir ## Check formatting and lints
	cargo fmt --all --check
	cargo fmt --all --check --manifest-path plugins/Cargo.toml
	cargo fmt --check --manifest-path tests/fuzz/Cargo.toml
	cargo clippy --locked --workspace --all-targets -- -D warnings
	cargo clippy $(GUESTS) --all-targets -- -D warnings
	cargo clippy --locked --manifest-path tests/fuzz/Cargo.toml -- -D warnings
	$(TOOLS)/ruff format --check
	$(TOOLS)/ruff check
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

compat: flink-tools build ## Run the configs and SQL in SHARED unchanged
	STEPWELL_SHARED=$(SHARED) $(TOOLS)/pytest -q tests/compat

package: release ## Build a release archive and a Debian package in target/package/
	scripts/package $(CARGO_TARGET_DIR)/release/stepwell target/package

faults: tools release ## Send 100,000 events through 100 kills and misbehaving destinations
	STEPWELL_BIN=$(CARGO_TARGET_DIR)/release/stepwell $(TOOLS)/pytest -qs --long tests/e2e/service/test_faults.py

fuzz: ## Run the parsers under libFuzzer, for a minute each
	scripts/fuzz 60

capacity: flink-tools release ## Measure the costs on PostgreSQL and Kafka
	PYTHONPATH=tests $(TOOLS)/python -P tests/bench/capacity.py $(CARGO_TARGET_DIR)/release/stepwell

bench: sdk-tools fresh-plugins release ## Measure a release build beside its peers; BENCH names some of the benchmarks
	scripts/peer install
	PATH="$(TOOLS):$$PATH" CARGO="$(CURDIR)/scripts/wasm-cargo" CARGO_TARGET_DIR=$(STEPWELL_BUILD_CACHE)/sdk-wasm \
	  $(CARGO_TARGET_DIR)/release/stepwell-bench $(CARGO_TARGET_DIR)/release/stepwell $(BENCH)

nexmark: flink-tools release ## Measure pipelines beside Flink, on the Nexmark queries in SHARED
	STEPWELL_SHARED=$(SHARED) PYTHONPATH=tests $(TOOLS)/python -P tests/bench/nexmark.py $(CARGO_TARGET_DIR)/release/stepwell $(QUERIES)

history: tools release ## Measure the lists of invocations with a million stored
	PYTHONPATH=tests $(TOOLS)/python -P tests/bench/history.py $(CARGO_TARGET_DIR)/release/stepwell

docs: build ## Rewrite the generated pages in docs/
	$(STEPWELL_BIN) schema >docs/connector.schema.json
	$(STEPWELL_BIN) schema --markdown >docs/steps.md
	$(STEPWELL_BIN) schema --markdown --connections >docs/sources-and-sinks.md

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

flink-tools: tools
	@scripts/flink-env
