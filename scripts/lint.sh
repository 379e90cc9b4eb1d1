#!/usr/bin/env bash
# Formatting, lints and type checks for every language in the tree.
# The Python and shell checkers are installed into target/ on first use.
set -euo pipefail
cd "$(dirname "$0")/.."

cargo fmt --all --check
scripts/check_imports.py
cargo check --locked
cargo clippy --locked --workspace --all-targets -- -D warnings
cargo clippy --locked --all-targets --features gpu,mpi -- -D warnings
RUSTDOCFLAGS="-D warnings" cargo doc --locked --no-deps --lib

rustfmt --check --edition 2021 experiments/yardstick.rs experiments/net_yardstick.rs
clippy-driver --edition 2021 -D warnings -A clippy::disallowed_methods \
  --emit metadata --out-dir target experiments/yardstick.rs

tools=target/lint-tools
[ -x "$tools/bin/pip" ] || python3 -m venv "$tools"
"$tools/bin/pip" install --quiet --disable-pip-version-check \
  -r scripts/lint-tools.txt -r experiments/requirements.txt
"$tools/bin/ruff" check --no-cache experiments scripts
"$tools/bin/ruff" format --no-cache --check experiments scripts
"$tools/bin/mypy" --strict --cache-dir target/mypy experiments scripts
"$tools/bin/shellcheck" .ci/run scripts/*.sh experiments/*.sh fuzz/*.sh
