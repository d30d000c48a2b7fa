FROM ghcr.io/fenics/dolfinx/dolfinx:v0.11.0

COPY . /opt/sgemorley
RUN python3 -m pip install --no-cache-dir /opt/sgemorley \
    && sh /opt/sgemorley/scripts/ensure-gmsh.sh python3 \
    && python3 -c "import h5py, meshio, slepc4py"

# The caches go where any --user can write. Open MPI, if the base has it, must be told to allow root.
ENV XDG_CACHE_HOME=/tmp/cache \
    MPLCONFIGDIR=/tmp/matplotlib \
    OMP_NUM_THREADS=1 \
    OMPI_ALLOW_RUN_AS_ROOT=1 \
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1

# The demos write to ./results, so mount a folder at /opt/sgemorley/results.
WORKDIR /opt/sgemorley
ENTRYPOINT []
CMD ["python3", "demos/convergence.py"]
