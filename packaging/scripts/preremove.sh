#!/bin/sh
# Stops the proxy when the package goes for good, which dpkg calls "remove" and rpm 0.
set -eu

case ${1:-} in
remove | 0)
	if [ -z "${DPKG_ROOT:-}" ] && [ -d /run/systemd/system ]; then
		systemctl disable --now nuthatch.service || true
	fi
	;;
esac
