name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    # The Dockerfile's base. As root, .ci/run installs the system libraries that it lacks.
    container:
      image: debian:trixie-slim
      options: --shm-size=1g # MPI's ranks talk through shared memory
    steps:
      - name: Install a Python that can build the environment
        run: |
          apt-get update -qq
          apt-get install -y -qq --no-install-recommends ca-certificates git python3 python3-venv
      - uses: actions/checkout@v5
      - run: bash .ci/run
