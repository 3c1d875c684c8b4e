#!/bin/sh
# Usage: fuzz.sh DURATION
# Runs every fuzz target for that long. "go test -fuzz" takes only one at a time.
set -eu

packages=$(go list ./...)
for package in $packages; do
	listing=$(go test -list '^Fuzz' "$package") || { echo "$listing"; exit 1; }
	for target in $(echo "$listing" | grep '^Fuzz'); do
		echo "== $package $target"
		go test -run '^$' -fuzz "^$target\$" -fuzztime "$1" "$package"
	done
done
