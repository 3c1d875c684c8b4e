#!/bin/sh
# Usage: dist.sh NFPM_VERSION DIRECTORY OS/ARCH...
# Builds a static binary for each target, and a .deb and an .rpm for each Linux one.
# VERSION overrides the version that they report.
set -eu

nfpm_version=v$1
mkdir -p "$2"
out=$(cd "$2" && pwd)
shift 2
cd "$(dirname "$0")/.."

# The source's version, and the commit too unless that is tagged as the release.
default_version() {
	release=$(sed -n 's/^var version = "\(.*\)"$/\1/p' cmd/nuthatch/identity.go)
	if ! commit=$(git rev-parse --short HEAD 2>/dev/null) || git tag --points-at HEAD | grep -qxF "v$release"; then
		echo "$release"
	else
		echo "$release+g$commit"
	fi
}

find_nfpm() {
	for nfpm in "$(command -v nfpm || true)" "$PWD/bin/nfpm"; do
		if go version -m "$nfpm" 2>/dev/null | grep -q "nfpm/v2[[:space:]]${nfpm_version}[[:space:]]"; then
			return
		fi
	done
	echo "installing nfpm $nfpm_version into ./bin"
	GOBIN="$PWD/bin" go install "github.com/goreleaser/nfpm/v2/cmd/nfpm@$nfpm_version"
}

version=${VERSION:-$(default_version)}
version=${version#v}
if ! echo "$version" | grep -Eqx '[0-9]+\.[0-9]+\.[0-9]+([-+][0-9A-Za-z.+-]+)?'; then
	echo "dist.sh: found the version \"$version\", want one such as 1.2.3 or 1.2.3-rc1" >&2
	exit 1
fi

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
mkdir "$stage/done"
sed "s/@VERSION@/$version/" packaging/nuthatch.8 | gzip -9n >"$stage/nuthatch.8.gz"

for target in "$@"; do
	os=${target%/*} arch=${target#*/}
	echo "building $version for $target"
	binary=$stage/done/nuthatch-$version-$os-$arch
	CGO_ENABLED=0 GOOS=$os GOARCH=$arch go build -trimpath -ldflags "-s -w -X main.version=$version" -o "$binary" ./cmd/nuthatch
	if [ "$os" = linux ]; then
		find_nfpm
		for format in deb rpm; do
			VERSION=$version ARCH=$arch BINARY=$binary MANUAL=$stage/nuthatch.8.gz \
				"$nfpm" package --config packaging/nfpm.yml --packager $format --target "$stage/done" >/dev/null
		done
	fi
done

cd "$stage/done"
if command -v sha256sum >/dev/null; then
	sha256sum nuthatch* >SHA256SUMS
else
	shasum -a 256 nuthatch* >SHA256SUMS
fi
mv ./* "$out"
echo "the release is in $out"
