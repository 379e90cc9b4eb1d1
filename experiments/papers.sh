#!/usr/bin/env bash
# Redoes the experiments of the papers, prints their tables and draws docs/figures/.
# Matplotlib is installed into target/ on first use. Arguments go to papers.py.
set -euo pipefail
cd "$(dirname "$0")/.."

tools=target/plot-tools
if ! "$tools/bin/python" -c "import matplotlib" 2>/dev/null; then
  python3 -m venv "$tools"
  "$tools/bin/pip" install --quiet --disable-pip-version-check -r experiments/requirements.txt
fi
exec "$tools/bin/python" experiments/papers.py "$@"
