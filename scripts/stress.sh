#!/usr/bin/env bash
# Usage: stress.sh ROUNDS HOGS COMMAND...
# Runs the command ROUNDS times beside HOGS busy loops, and stops at its first failure.
set -eu

if [[ $# -lt 3 || ! $1 =~ ^[1-9][0-9]*$ || ! $2 =~ ^(0|[1-9][0-9]*)$ ]]; then
	echo "usage: $0 ROUNDS HOGS COMMAND..., with 1 or more rounds and 0 or more hogs" >&2
	exit 2
fi
rounds=$1 hogs=$2
shift 2

# Job control gives each job a process group, so that a round can be ended with all that it started.
set -m
end_jobs() {
	for job in $(jobs -p); do
		kill -- "-$job" || true
	done
	wait
}
trap 'end_jobs 2>/dev/null' EXIT
trap 'exit 129' HUP
trap 'exit 130' INT
trap 'exit 143' TERM

for ((hog = 0; hog < hogs; hog++)); do
	# A hog watches this script, which cannot end it if it gets SIGKILL.
	while kill -0 $$; do :; done >/dev/null 2>&1 &
done

for ((round = 1; round <= rounds; round++)); do
	began=$SECONDS
	# The shell runs a trap at once during a wait, but not during a command in the foreground.
	"$@" </dev/null &
	if ! wait $!; then
		echo "round $round of $rounds failed" >&2
		exit 1
	fi
	echo "round $round of $rounds passed in $((SECONDS - began)) s beside $hogs hogs"
done
