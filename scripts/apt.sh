# Sourced by the install scripts.

have() { command -v "$1" >/dev/null 2>&1; }

as_root() {
	if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

# apt_install PACKAGE... starts none of their services, unless a System V init runs the machine.
apt_install() {
	# One unreachable source fails the update, yet the packages may come from another.
	as_root apt-get update -qq || echo "apt-get update failed; trying with the package lists at hand" >&2
	# Offline, systemctl starts nothing. Where systemd is installed but not running,
	# init scripts are used, and its runlevel command takes the 1 that holds them back.
	as_root env DEBIAN_FRONTEND=noninteractive SYSTEMD_OFFLINE=1 RUNLEVEL=1 \
		apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=300 "$@"
}
