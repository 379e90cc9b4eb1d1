#!/usr/bin/env bash
# Installs the last commit from its packaged crate and from its git URL, and uses each away from
# the checkout. It builds the program twice, so it is for releases.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$work/target}

git clone --quiet "$root" "$work/clone"
(cd "$work/clone" && cargo package --quiet --locked --no-verify)
tar -xf "$CARGO_TARGET_DIR"/package/parapetri-*.crate -C "$work"
rm -rf "$work/clone"
cd "$work"
cargo install --quiet --locked --path parapetri-*/ --root from-crate
cargo install --quiet --locked --git "file://$root" --root from-git
rm -rf parapetri-*/

for source in from-crate from-git; do
  "$source/bin/parapetri" example central-server >n.ppn
  "$source/bin/parapetri" run n.ppn --report report.html | grep 'cpu_throughput *0\.95'
  grep --quiet '<svg' report.html && rm report.html
done
