# What `make` and the Dockerfile install. By hand: conda env create --file environment.yml
name: sgemorley
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - pip
  # FEniCS, which brings a C compiler for the forms.
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - slepc4py
  - mpich
  # Left free, the solver may pick the reference LAPACK, which is far slower.
  - libblas=*=*openblas
  - python-gmsh>=4.13
  # Gmsh needs OpenCASCADE, but not the build that brings VTK and Qt.
  - occt=*=novtk*
  - h5py>=3.8
  - lz4>=4
  - matplotlib-base>=3.7
  - meshio>=5.3.5,<5.4
  - numpy>=1.26
  - scipy>=1.12
