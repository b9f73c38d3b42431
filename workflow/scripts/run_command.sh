#!/usr/bin/env bash
# Run a method's `command`, say plainly how it failed, and note the CPU time that it took.
set -euo pipefail
method=$1 command=$2 out=$3 times=$4 log=$5

fail() {
    tail -n 5 "$log" >&2
    echo "Error: methods.$method.command $1" | tee -a "$log" >&2
    exit 1
}

bash -eo pipefail -c "$command" >"$log" 2>&1 || fail "failed with the exit status $?."
[ -s "$out" ] || fail "wrote nothing to {out}."
times >"$times"
