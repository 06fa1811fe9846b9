#!/usr/bin/env bash
# Install what is missing: QGIS from the system's packages, then each named file of requirements/.
# `qgis` goes into .venv-qgis, which sees QGIS's own packages; all others go into .venv, which must not.
set -euo pipefail
cd "$(dirname "$0")/.."
python=${QGIS_PYTHON:-/usr/bin/python3}

has_qgis() {
  command -v qgis_process >/dev/null &&
    "$python" -c 'import ensurepip, importlib.util, sys; sys.exit(not importlib.util.find_spec("qgis"))' 2>/dev/null
}

if ! has_qgis; then
  if ! command -v apt-get >/dev/null; then
    echo "Install QGIS 3.22 or newer, set QGIS_PYTHON to the Python that it uses, and try again." >&2
    exit 1
  fi
  packages="qgis python3-qgis python3-venv"
  echo "Installing the system packages $packages"
  as_root=$([ "$(id -u)" = 0 ] || echo sudo)
  $as_root apt-get update -qq
  $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $packages
fi

for name in "$@"; do
  venv=.venv options=
  if [ "$name" = qgis ]; then venv=.venv-qgis options=--system-site-packages; fi
  [ -x "$venv/bin/pip" ] || "$python" -m venv $options "$venv"
  if ! cmp -s "requirements/$name.txt" "$venv/installed-$name.txt"; then
    echo "Installing requirements/$name.txt into $venv"
    "$venv/bin/python" -m pip install --quiet -r "requirements/$name.txt"
    cp "requirements/$name.txt" "$venv/installed-$name.txt"
  fi
done
