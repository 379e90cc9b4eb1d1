#!/usr/bin/env bash
# Installs Debian's software Vulkan driver, on which the tests of the feature `gpu` run.
set -euo pipefail

packages=(mesa-vulkan-drivers libvulkan1)
installed=$(dpkg-query --show --showformat '${db:Status-Status}\n' "${packages[@]}" 2>/dev/null || true)
if [ "$installed" = $'installed\ninstalled' ]; then
  exit 0
fi
as_root=()
[ "$(id -u)" = 0 ] || as_root=(sudo)
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${packages[@]}"
