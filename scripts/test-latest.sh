#!/usr/bin/env bash
# Run the QGIS tests on the newest QGIS that Debian 13 offers, in a chroot that is kept for the next time.
# Needs root. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
root=${FINESCALE_CHROOT:-/var/tmp/finescale-debian13}
. scripts/chroot.sh
export QT_QPA_PLATFORM=offscreen

install_debian
sed 's/ trixie / trixie-backports /' "$root/etc/apt/sources.list" >"$root/etc/apt/sources.list.d/backports.list"
if [ ! -e "$root/usr/bin/qgis_process" ]; then
  echo "Installing QGIS from Debian 13's backports"
  inside apt-get update
  inside apt-get install -y --no-install-recommends -t trixie-backports qgis python3-qgis python3-venv git
fi
cp -L /etc/ssl/certs/ca-certificates.crt "$root/etc/ssl/certs/"

copy_checkout "$root/finescale"
for case in espoo newhaven carolinas_climate madagascar; do # for the test on real cases, which skips without them
  if [ -d "../shared/data/$case" ]; then mkdir -p "$root/shared/data" && cp -rLu "../shared/data/$case" "$root/shared/data"; fi
done
inside sh -ec 'cd /finescale; git init -q; scripts/setup.sh engine test qgis; exec .venv-qgis/bin/pytest tests/desktop "$@"' sh "$@"
