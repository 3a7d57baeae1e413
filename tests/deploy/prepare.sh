#!/usr/bin/env bash
# Fetch what the container tests need, since their engine reaches no registry or index:
# Debian's Prometheus, a base image and wheels. The last two are cached.
set -euo pipefail
python=$1
cache=${XDG_CACHE_HOME:-$HOME/.cache}/barymesh

"$(dirname "$0")/base-image.sh"

# For the base image's Python, which need not be this one.
mapfile -t needs < <("$python" -c '
import tomllib
with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)
print(*project["build-system"]["requires"], *project["project"]["dependencies"], sep="\n")')
platforms=()
for name in manylinux2014 manylinux_2_{17..36}; do
    platforms+=(--platform "${name}_$(uname -m)")
done
wanted=$(cat constraints.txt <(echo "${needs[@]}") | sha256sum)
if [[ $(cat "$cache/wheels/made-for" 2>/dev/null) != "$wanted" ]]; then
    rm -rf "$cache/wheels"
    "$python" -m pip download --quiet --disable-pip-version-check --dest "$cache/wheels" \
        --only-binary :all: --python-version 3.11 "${platforms[@]}" -c constraints.txt "${needs[@]}"
    echo "$wanted" >"$cache/wheels/made-for"
fi
