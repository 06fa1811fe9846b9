#!/usr/bin/env bash
# Install what is missing: QGIS from the system's packages, then each named file of requirements/.
# `qgis` goes into .venv-qgis, which sees QGIS's own packages; all others go into .venv, which must not.
set -euo pipefail
cd "$(dirname "$0")/.."
python=${QGIS_PYTHON:-/usr/bin/python3}

packages=
"$python" -c 'import importlib.util, sys; sys.exit(not importlib.util.find_spec("qgis"))' 2>/dev/null &&
  command -v qgis_process >/dev/null || packages+=" qgis python3-qgis"
"$python" -c 'import ensurepip' 2>/dev/null || packages+=" python3-venv"
if [[ " $* " == *" qgis "* ]]; then # its tests open the desktop, and try a locale with a decimal comma
  command -v Xvfb >/dev/null || packages+=" xvfb xauth"
  [ -e /usr/share/i18n/locales/de_DE ] || packages+=" locales"
fi
if [ -n "$packages" ]; then
  if ! command -v apt-get >/dev/null; then
    echo "Install what Debian calls$packages, set QGIS_PYTHON to the Python that QGIS uses, and try again." >&2
    exit 1
  fi
  echo "Installing the system packages$packages"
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
