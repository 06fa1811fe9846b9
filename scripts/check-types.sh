#!/usr/bin/env bash
# mypy names a package after its folder, so it sees the checkout through a link called `finescale`.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd -P)
view=$(mktemp -d)
trap 'rm -r "$view"' EXIT
ln -s "$root" "$view/finescale"
cd "$view"
"$root/.venv/bin/mypy" --config-file "$root/pyproject.toml" --cache-dir "$root/.mypy_cache" \
  finescale/{__init__.py,launch.py,core,plugin,processing_provider,scripts}
