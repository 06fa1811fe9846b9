# Sourced by the scripts that test in a Debian 13 of their own, in the folder $root. It is kept for the next time.
export DEBIAN_FRONTEND=noninteractive

# The mounts live in a namespace of their own, so they end with the command however it ends.
inside() {
  unshare --mount sh -ec '
    mount -t proc proc "$0/proc"; mount --rbind /dev "$0/dev"; mount --rbind /sys "$0/sys"; exec chroot "$0" "$@"
  ' "$root" env PATH=/usr/sbin:/usr/bin HOME=/root LANG=C.UTF-8 "$@"
}

install_debian() {
  if [ ! -e "$root/etc/debian_version" ] || [ -e "$root/debootstrap" ]; then
    echo "Installing Debian 13 in $root"
    command -v debootstrap >/dev/null || { apt-get update && apt-get install -y debootstrap; }
    debootstrap --variant=minbase --include=ca-certificates trixie "$root"
  fi
  cp -L /etc/resolv.conf /etc/hosts "$root/etc/"
}

# The working tree without what git ignores, in place of all but the virtual environments in the given folder.
copy_checkout() {
  mkdir -p "$1"
  find "$1" -mindepth 1 -maxdepth 1 ! -name '.venv*' -exec rm -rf {} +
  git ls-files -z --cached --others --exclude-standard | tar -c --null --ignore-failed-read -T - | tar -x -C "$1"
}
