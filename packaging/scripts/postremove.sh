#!/bin/sh
# The user stays, since secrets and logs may still belong to it.
set -eu

if [ -z "${DPKG_ROOT:-}" ] && [ -d /run/systemd/system ]; then
	systemctl daemon-reload || true
fi
