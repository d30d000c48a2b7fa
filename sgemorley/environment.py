"""Checks of the libraries that pip does not install, made before anything imports them."""

from importlib.util import find_spec

_SOURCES = (
    "Run `make demo` in the sgemorley checkout, or get it from conda-forge (fenics-dolfinx) or "
    "Spack (py-fenics-dolfinx). On Linux x86-64 with Python 3.12 or newer, "
    'pip install ".[binary]" in the checkout installs a third party\'s build.'
)


def require_dolfinx() -> None:
    """Raise ImportError unless DOLFINx is installed, is new enough and has petsc4py."""
    for name in ("dolfinx", "mpi4py", "petsc4py"):
        if find_spec(name) is None:
            raise ModuleNotFoundError(
                "sgemorley needs DOLFINx 0.11 with petsc4py, which is not on PyPI under its own "
                f"name, and {name} is missing. {_SOURCES}",
                name=name,
            )
    # Loads the MPI library, which the binary DOLFINx wheel cannot find by itself.
    from mpi4py import MPI  # noqa: F401

    import dolfinx

    if tuple(int(part) for part in dolfinx.__version__.split(".")[:2]) < (0, 11):
        raise ImportError(
            f"sgemorley needs DOLFINx 0.11, but this is {dolfinx.__version__}. {_SOURCES}"
        )


require_dolfinx()
