#!/usr/bin/env bash
# Makes docs/figures/report.png, the picture in the README, from the top of a real report.
# It needs Chromium (scripts/install-packages.sh browser).
#
# usage: scripts/report-picture.sh [PROGRAM]
# Without PROGRAM, it builds parapetri from this checkout.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

program=("$@")
[ $# -gt 0 ] || program=(cargo run --quiet --release --manifest-path "$root/Cargo.toml" --)
"${program[@]}" run "$root/nets/central-server.ppn" --report "$work/report.html" >/dev/null

# No host name resolves, so the browser stays offline.
options=(--headless --disable-gpu --disable-background-networking --disable-component-update
  "--host-resolver-rules=MAP * ~NOTFOUND" "--user-data-dir=$work/profile")
# Chromium's sandbox does not start for root.
[ "$(id -u)" != 0 ] || options+=(--no-sandbox)

chromium "${options[@]}" --hide-scrollbars --disable-lcd-text "--window-size=1000,1070" \
  --force-device-scale-factor=0.8 "--screenshot=$root/docs/figures/report.png" \
  "file://$work/report.html"
