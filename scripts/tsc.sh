#!/bin/sh
# Usage: tsc.sh VERSION ARGUMENT...
# Runs that version of TypeScript's compiler, installing npm with apt if it is missing.
set -eu

. "$(dirname "$0")/apt.sh"

version=$1
shift

if ! have npm; then
	have apt-get || { echo "checking the dashboard's types needs npm; please install it" >&2; exit 1; }
	echo "installing: npm"
	apt_install npm
fi
exec npm exec --yes --prefer-offline --ignore-scripts --package "typescript@$version" -- tsc "$@"
