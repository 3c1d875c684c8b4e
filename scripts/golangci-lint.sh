#!/bin/sh
# Usage: golangci-lint.sh VERSION ARGUMENT...
# Runs that version of golangci-lint, building it into ./bin if it is not on PATH.
set -eu

version=$1
shift

for linter in golangci-lint "$PWD/bin/golangci-lint"; do
	if [ "$("$linter" version --short 2>/dev/null)" = "$version" ]; then
		exec "$linter" "$@"
	fi
done

echo "installing golangci-lint $version into ./bin"
GOBIN="$PWD/bin" go install "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$version"
exec "$PWD/bin/golangci-lint" "$@"
