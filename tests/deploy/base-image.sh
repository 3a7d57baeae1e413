#!/usr/bin/env bash
# Fetch Debian's Prometheus, and make a base image in the cache.
set -euo pipefail
cache=${XDG_CACHE_HOME:-$HOME/.cache}/barymesh

"$(dirname "$0")/install.sh" debootstrap prometheus
mkdir -p "$cache"

if [[ ! -f $cache/base.tar ]]; then
    root=$(mktemp -d)
    trap 'rm -rf --one-file-system "$root"' EXIT
    chmod 755 "$root"
    apt-get update -qq
    mirror=$(apt-get indextargets --format '$(REPO_URI)' | grep -v security | sed -n 1p)
    debootstrap --variant=minbase --include=python3,python3-venv bookworm "$root" "$mirror" |
        tail -1
    tar -C "$root" --exclude ./var/cache/apt/archives -cf "$cache/base.partial" .
    mv "$cache/base.partial" "$cache/base.tar"
fi
