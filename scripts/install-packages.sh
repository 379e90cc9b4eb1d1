#!/usr/bin/env bash
# Installs what some of the tests need, from Debian's packages:
#   gpu      a Vulkan driver in software
#   mpi      Open MPI, and libclang for its bindings
#   browser  Chromium for the report, and `script` for a terminal
set -euo pipefail

packages=()
for feature in "$@"; do
  case $feature in
    gpu) packages+=(mesa-vulkan-drivers libvulkan1) ;;
    mpi) packages+=(libopenmpi-dev openmpi-bin libclang-dev) ;;
    browser) packages+=(chromium fonts-liberation bsdutils) ;;
    *) echo "usage: $0 [gpu] [mpi] [browser]" >&2 && exit 2 ;;
  esac
done

missing=()
for package in "${packages[@]}"; do
  status=$(dpkg-query --show --showformat '${db:Status-Status}' "$package" 2>/dev/null || true)
  [ "$status" = installed ] || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

as_root=()
[ "$(id -u)" = 0 ] || as_root=(sudo)
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
