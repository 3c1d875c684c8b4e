#!/bin/sh
# Installs the programs that the tests and benchmarks run, with apt or Homebrew.
# It does nothing, and needs no privileges, when they are all present.
set -eu

. "$(dirname "$0")/apt.sh"
PATH=$PATH:/usr/sbin

# Of Debian's prometheus only the tool is wanted, without the server and its user.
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
	apt_install $debs
	# The tests start their own servers, so those just installed need not start at boot either.
	for package in $debs; do
		case $package in redis-server | memcached | nutcracker) as_root update-rc.d "$package" disable ;; esac
	done
	have promtool || unpack_promtool
elif have brew; then
	brew install $formulas
else
	echo "found neither apt-get nor brew; please install:$programs" >&2
	exit 1
fi
