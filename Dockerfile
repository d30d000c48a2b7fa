FROM debian:trixie-slim

# The environment of `make demo`. Debian's Python only serves to install it.
COPY environment.yml /opt/sgemorley/
COPY scripts /opt/sgemorley/scripts
RUN apt-get update -qq \
    && apt-get install -y -qq --no-install-recommends ca-certificates python3 python3-venv \
    && XDG_CACHE_HOME=/tmp/downloads \
        python3 -B /opt/sgemorley/scripts/make_environment.py /opt/env --source conda-forge \
    && apt-get purge -y -qq --auto-remove python3 python3-venv \
    && rm -rf /tmp/downloads /var/lib/apt/lists/*

# The caches go where any --user can write.
ENV PATH=/opt/env/bin:$PATH \
    XDG_CACHE_HOME=/tmp/cache \
    MPLCONFIGDIR=/tmp/matplotlib \
    OMP_NUM_THREADS=1

COPY . /opt/sgemorley
RUN python3 -m pip install --no-cache-dir /opt/sgemorley \
    && python3 -c "import gmsh, h5py, meshio, sgemorley, slepc4py" \
    && rm -rf /opt/sgemorley/build /opt/sgemorley/*.egg-info /tmp/cache /tmp/matplotlib

# The demos write to ./results, so mount a folder at /opt/sgemorley/results.
WORKDIR /opt/sgemorley
CMD ["python3", "demos/convergence.py"]
