#!/bin/sh
# Installs the client libraries that `make test-clients` runs, with apt and npm.
# It does nothing, and needs no privileges, when they are all present.
set -eu

. "$(dirname "$0")/apt.sh"
cd "$(dirname "$0")/../test/clients/testdata"

if ! have dpkg-query; then
	echo "the client tests take their Python, PHP and Ruby libraries from Debian's packages, and this system has no dpkg" >&2
	exit 1
fi

missing=''
for package in python3-redis python3-celery python3-django python3-django-redis python3-pymemcache python3-pylibmc \
	php-cli php-redis php-memcached ruby ruby-dalli; do
	[ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing="$missing $package"
done
have node || missing="$missing nodejs"
have npm || missing="$missing npm"

if [ -n "$missing" ]; then
	echo "installing:$missing"
	apt_install $missing # unquoted, so that it splits into words
fi

if [ "$(node -p 'parseInt(process.versions.node)')" -lt 20 ]; then
	echo "node-redis and ioredis need Node 20 or later, and $(command -v node) is $(node --version)" >&2
	exit 1
fi

if ! cmp -s package-lock.json node_modules/.installed-lock; then
	npm ci
	cp package-lock.json node_modules/.installed-lock
fi
