#!/bin/sh
# Usage: fuzz.sh DURATION
# Runs every fuzz target for that long. "go test -fuzz" takes only one at a time.
set -eu

duration=$1

# fuzz PACKAGE TARGET
fuzz() {
	# Unbounded, shrinking one interesting input can take the whole of a short run.
	output=$(go test -run '^$' -fuzz "^$2\$" -fuzztime "$duration" -fuzzminimizetime 20x "$1" 2>&1) && status=0 || status=$?
	printf '%s\n' "$output"
	# A race in Go's fuzzer can report the end of the time as a failure. A real
	# one is saved in testdata, where an ordinary run finds it.
	if [ "$status" -ne 0 ] && printf '%s\n' "$output" | grep -qx ' *context deadline exceeded'; then
		echo "== the time ended; running the saved inputs"
		go test -count=1 -run "^$2\$" "$1"
	else
		return "$status"
	fi
}

packages=$(go list ./...)
for package in $packages; do
	listing=$(go test -list '^Fuzz' "$package") || { echo "$listing"; exit 1; }
	for target in $(echo "$listing" | grep '^Fuzz'); do
		echo "== $package $target"
		fuzz "$package" "$target"
	done
done
