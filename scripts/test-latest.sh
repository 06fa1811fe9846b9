#!/usr/bin/env bash
# Run the QGIS tests on the newest QGIS that Debian 13 offers, in a chroot that is kept for the next time.
# Needs root. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
root=${FINESCALE_CHROOT:-/var/tmp/finescale-debian13}
export DEBIAN_FRONTEND=noninteractive

# The mounts live in a namespace of their own, so they end with the command however it ends.
inside() {
  unshare --mount sh -ec 'mount -t proc proc "$0/proc"; mount --rbind /dev "$0/dev"; exec chroot "$0" "$@"' "$root" \
    env PATH=/usr/sbin:/usr/bin HOME=/root LANG=C.UTF-8 QT_QPA_PLATFORM=offscreen "$@"
}

if [ ! -e "$root/etc/apt/sources.list.d/backports.list" ]; then
  echo "Installing Debian 13 in $root"
  command -v debootstrap >/dev/null || { apt-get update && apt-get install -y debootstrap; }
  debootstrap --variant=minbase --include=ca-certificates trixie "$root"
  sed 's/ trixie / trixie-backports /' "$root/etc/apt/sources.list" >"$root/etc/apt/sources.list.d/backports.list"
fi
cp -L /etc/resolv.conf /etc/hosts "$root/etc/"
if [ ! -e "$root/usr/bin/qgis_process" ]; then
  echo "Installing QGIS from Debian 13's backports"
  inside apt-get update
  inside apt-get install -y --no-install-recommends -t trixie-backports qgis python3-qgis python3-venv git
fi
cp -L /etc/ssl/certs/ca-certificates.crt "$root/etc/ssl/certs/"

mkdir -p "$root/finescale"
find "$root/finescale" -mindepth 1 -maxdepth 1 ! -name '.venv*' -exec rm -rf {} +
git ls-files -z --cached --others --exclude-standard | tar -c --null --ignore-failed-read -T - | tar -x -C "$root/finescale"
inside sh -ec 'cd /finescale; git init -q; scripts/setup.sh engine qgis; exec .venv-qgis/bin/pytest tests/desktop "$@"' sh "$@"
