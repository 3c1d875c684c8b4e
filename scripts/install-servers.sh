#!/bin/sh
# Installs the programs that the tests and benchmarks run, with apt or Homebrew.
# It does nothing, and needs no privileges, when they are all present.
set -eu

PATH=$PATH:/usr/sbin

have() { command -v "$1" >/dev/null 2>&1; }

as_root() {
	if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

# Installing Debian's prometheus would start a server, so take only the tool from it.
unpack_promtool() (
	dir=$(mktemp -d)
	trap 'rm -rf "$dir"' EXIT
	cd "$dir"
	apt-get download -qq prometheus
	dpkg-deb --fsys-tarfile prometheus_*.deb | tar -x ./usr/bin/promtool
	as_root install usr/bin/promtool /usr/local/bin/
)

programs='' debs='' formulas=''

# need PROGRAM DEBIAN_PACKAGES HOMEBREW_FORMULA
need() {
	have "$1" && return
	programs="$programs $1" debs="$debs $2" formulas="$formulas $3"
}

need redis-server redis-server redis
need redis-cli redis-tools redis
need redis-benchmark redis-tools redis
need memcached memcached memcached
have memcapable || need memccapable libmemcached-tools libmemcached # Debian's name has the extra c
need nutcracker nutcracker nutcracker
have google-chrome || [ -d '/Applications/Google Chrome.app' ] || need chromium 'chromium fonts-dejavu-core' google-chrome
need promtool '' prometheus
have clang || need gcc 'gcc libc6-dev' gcc # the race detector needs a C compiler

[ -n "$programs" ] || exit 0
echo "installing the packages for:$programs"

# The lists are unquoted so that they split into words.
if have apt-get; then
	# One unreachable source fails the update, yet the packages may come from another.
	as_root apt-get update -qq || echo "apt-get update failed; trying with the package lists at hand" >&2
	as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=300 $debs
	have promtool || unpack_promtool
elif have brew; then
	brew install $formulas
else
	echo "found neither apt-get nor brew; please install:$programs" >&2
	exit 1
fi
