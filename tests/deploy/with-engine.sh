#!/usr/bin/env bash
# Run a command beside a Docker engine of its own, and remove the engine afterwards.
# Both are in a network namespace with no way out. Needs root on Debian 12.
set -euo pipefail

[[ $EUID == 0 ]] || { echo "The test engine needs root." >&2; exit 1; }
"$(dirname "$0")/install.sh" docker.io iproute2 iptables apparmor

folder=$(mktemp -d /tmp/barymesh-engine.XXXXXX)
namespace=bmd$$
engine="" tries=0

clean_up() {
    if [[ -n $engine ]] && kill -0 "$engine" 2>/dev/null; then
        docker ps --quiet | xargs --no-run-if-empty docker rm --force >/dev/null || true
        kill "$engine"
        wait "$engine" || true
    fi
    ip netns delete "$namespace" || true
    findmnt --list --noheadings --output TARGET | grep "^$folder" | sort -r |
        xargs --no-run-if-empty umount || true
    rm -rf --one-file-system "$folder"
}
trap clean_up EXIT

# Building images and starting containers write much, so keep them in memory where there is room.
if (($(awk '/^MemAvailable/ {print $2}' /proc/meminfo) > 16 << 20)); then
    mount -t tmpfs -o size=12g,mode=700 tmpfs "$folder" || true
fi

unset DOCKER_CONTEXT DOCKER_TLS_VERIFY
export DOCKER_HOST=unix://$folder/docker.sock DOCKER_CONFIG=$folder/client BARYMESH_TEST_ENGINE=1
ip netns add "$namespace"
ip -n "$namespace" link set lo up
inside=(nsenter "--net=/run/netns/$namespace")
echo '{}' >"$folder/daemon.json"
"${inside[@]}" dockerd --host "$DOCKER_HOST" --config-file "$folder/daemon.json" \
    --data-root "$folder/data" --exec-root "$folder/exec" --pidfile "$folder/pid" \
    >"$folder/log" 2>&1 &
engine=$!

until docker version >/dev/null 2>&1; do
    if ((++tries > 240)) || ! kill -0 "$engine" 2>/dev/null; then
        tail "$folder/log" >&2
        exit 1
    fi
    sleep 0.5
done
"${inside[@]}" "$@"
