#!/bin/sh
# Creates the user, and has a running proxy hand its clients to the new binary.
set -eu

# Under another root this machine is left alone. sysusers.d adds the user at boot.
[ -z "${DPKG_ROOT:-}" ] || exit 0

if ! getent passwd nuthatch >/dev/null; then
	if command -v systemd-sysusers >/dev/null; then
		systemd-sysusers nuthatch.conf
	elif command -v useradd >/dev/null; then
		useradd --system --user-group --no-create-home --home-dir / --shell /usr/sbin/nologin nuthatch
	fi
fi

if [ -d /run/systemd/system ]; then
	systemctl daemon-reload || true
	if systemctl --quiet is-active nuthatch.service; then
		systemctl kill --kill-who=main --signal=USR2 nuthatch.service || true
	fi
fi
