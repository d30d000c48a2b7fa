#!/bin/sh
# Build the virtual environment $1 on an installed DOLFINx 0.11, or else with the binary wheel.
set -eu
venv=$1

candidates() {
    if [ -n "${PYTHON:-}" ]; then
        echo "$PYTHON"
        return
    fi
    printf '%s\n' python3 python python3.12 python3.13 python3.14
    for python in "${PYENV_ROOT:-$HOME/.pyenv}"/versions/*/bin/python3 \
        "$(pyenv root 2>/dev/null)"/versions/*/bin/python3 \
        "$HOME"/.local/share/uv/python/*/bin/python3; do
        echo "$python"
    done
}

# Candidates are run, not just looked up: a pyenv shim can exist and still fail.
first_that_runs() {
    candidates | while read -r python; do
        if "$python" -c "$1" </dev/null >/dev/null 2>&1; then
            echo "$python"
            break
        fi
    done
}

python=$(first_that_runs 'from mpi4py import MPI
import dolfinx, petsc4py
assert dolfinx.__version__.startswith("0.11.")')
if [ -n "$python" ]; then
    echo "Using the DOLFINx of $python"
    prefix=$("$python" -c 'import sys; print(sys.prefix)')
    if [ "$prefix" != "$PWD/$venv" ]; then
        "$python" -m venv --clear --system-site-packages "$venv"
        if [ -f "$prefix/pyvenv.cfg" ]; then
            # One virtual environment does not see another's packages, or its MPI library.
            purelib='import sysconfig; print(sysconfig.get_path("purelib"))'
            echo "import site; site.addsitedir('$("$python" -c "$purelib")')" \
                >"$("$venv/bin/python" -c "$purelib")/installed-dolfinx.pth"
            for library in "$prefix"/lib/*; do
                [ -e "$venv/lib/${library##*/}" ] || ln -s "$library" "$venv/lib"
            done
        fi
        if [ -x "$prefix/bin/mpirun" ]; then
            printf '#!/bin/sh\nexec "%s" "$@"\n' "$prefix/bin/mpirun" >"$venv/bin/mpirun"
            chmod +x "$venv/bin/mpirun"
        fi
    fi
    "$venv/bin/python" -m pip install --quiet --editable .
    exit
fi

python=$(first_that_runs 'import ensurepip, sys; assert sys.version_info >= (3, 12)')
if [ -z "$python" ]; then
    echo "Found neither DOLFINx 0.11 nor Python 3.12 or newer with venv. Install one, or name" >&2
    echo "it: make PYTHON=/path/to/python. See docs/install.md." >&2
    exit 1
fi
echo "Installing the binary DOLFINx wheel with $python"
"$python" -m venv --clear "$venv"
"$venv/bin/python" -m pip install --quiet --editable ".[binary]"
