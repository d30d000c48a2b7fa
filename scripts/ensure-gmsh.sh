#!/bin/sh
# Make `import gmsh` work in the Python $1. Its wheel needs system libraries that pip cannot bring.
set -eu
python=$1
libraries="libglu1-mesa libgl1 libxft2 libxinerama1 libxcursor1 libxrender1 libgomp1"

loads() { "$python" -c 'import gmsh; gmsh.initialize()' >/dev/null 2>&1; }

loads || "$python" -m pip install --quiet gmsh
if ! loads && [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    apt-get update -qq
    # shellcheck disable=SC2086
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $libraries
fi
if ! loads; then
    echo "Gmsh cannot load its system libraries. On Debian or Ubuntu, run:" >&2
    echo "    sudo apt-get install $libraries" >&2
    exit 1
fi
