#!/usr/bin/env bash
# The long statistical and random-net tests, which `cargo test` leaves out. Needs only cargo.
set -euo pipefail
cd "$(dirname "$0")/.."

# The ignored tests of those two files need Chromium and a terminal.
cargo test --locked --lib --test it --test loom -- --ignored --skip page:: --skip first_use:: "$@"
