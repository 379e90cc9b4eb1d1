#!/usr/bin/env bash
# Fuzzes one target with libFuzzer on stable Rust. Needs a C++ compiler.
#
#   fuzz/run.sh readers|formulas [SECONDS] [FOLDER_OF_MORE_SEEDS...]
#
# The corpus, and any input that fails, are kept in target/fuzz/.
set -euo pipefail
cd "$(dirname "$0")/.."

name=${1:?name a target: readers or formulas}
seconds=${2:-300}
host=$(rustc -vV | sed -n 's/^host: //p')
work=target/fuzz

coverage=(level=4 inline-8bit-counters pc-table trace-compares)
RUSTFLAGS="-Cpasses=sancov-module ${coverage[*]/#/-Cllvm-args=-sanitizer-coverage-}" \
  CARGO_PROFILE_DEV_OPT_LEVEL=1 CARGO_PROFILE_DEV_DEBUG=line-tables-only \
  cargo build --package parapetri-fuzz --features link --examples --target "$host" --target-dir "$work"

mkdir -p "$work/$name"
seeds=(fuzz/seeds)
if [ "$name" = readers ]; then
  seeds+=(nets tests/data/relay)
else
  split --lines 1 fuzz/seeds/formulas.txt "$work/$name/seed-"
  seeds=()
fi
# A few digits can ask for a net of millions of nodes, which is no fault: such inputs are passed over.
"$work/$host/debug/examples/$name" -fork=1 -ignore_timeouts=1 -ignore_ooms=1 -timeout=3 \
  -max_len=4096 -max_total_time="$seconds" -artifact_prefix="$work/$name-" \
  "$work/$name" "${seeds[@]}" "${@:3}"
