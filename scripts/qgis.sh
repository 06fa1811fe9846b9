#!/usr/bin/env bash
# Start QGIS with this checkout as its plugin and .venv as the engine, in a profile apart from the user's.
#   scripts/qgis.sh process run finescale:exampledata --OUTPUT_FOLDER=example
#   scripts/qgis.sh desktop
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd -P)
home=${FINESCALE_PROFILE:-${XDG_CACHE_HOME:-$HOME/.cache}/finescale/$(cksum <<<"$root" | cut -d' ' -f1)}
profile=$home/profiles/default
if [ ! -e "$profile/QGIS/QGIS3.ini" ]; then
  mkdir -p "$profile/QGIS" "$profile/python/plugins"
  printf '[PythonPlugins]\nfinescale=true\nprocessing=true\n' | tee "$profile/QGIS/QGIS3.ini" >"$profile/QGIS/QGIS4.ini"
fi
[ -e "$profile/python/plugins/finescale" ] || ln -sfn "$root" "$profile/python/plugins/finescale"

export QGIS_CUSTOM_CONFIG_PATH=$home FINESCALE_PYTHON=${FINESCALE_PYTHON-$root/.venv/bin/python}
PATH=$(dirname "${QGIS_PYTHON:-/usr/bin/python3}"):$PATH # QGIS takes its library from the first Python that it finds
case ${1:-} in
  # Debian 12's wrapper of qgis_process passes it an option that it does not know.
  process) QT_QPA_PLATFORM=offscreen exec "$(command -v qgis_process.bin || command -v qgis_process)" "${@:2}" ;;
  desktop) exec qgis --nologo --noversioncheck --profiles-path "$home" "${@:2}" ;;
  *) echo "usage: $0 process|desktop [arguments]" >&2; exit 2 ;;
esac
