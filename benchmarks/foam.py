"""The memory and processor time of homogenizing a foam from its image, for docs/cells.md."""

import argparse
import resource
import time

import sgemorley as sge  # isort: skip  (loads MPI before DOLFINx)

import numpy as np
from scipy.ndimage import gaussian_filter


def report(stage: str) -> None:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"{stage}: {time.process_time():.0f} s of processor time, {peak:.1f} GB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--voxels", type=int, default=48, help="along each edge")
    parser.add_argument("--solid", type=float, default=0.5, help="the solid's share of the volume")
    args = parser.parse_args()
    noise = np.random.default_rng(0).normal(size=(args.voxels,) * 3)
    field = gaussian_filter(noise, 2, mode="wrap")
    data = sge.voxel_mesh(field < np.quantile(field, args.solid), 1 / args.voxels)
    report(f"{data.mesh.topology.index_map(3).size_global:,} tetrahedra")
    cell = sge.homogenize(data, sge.Material.from_young(1, 0.3, 0))
    report("C_iiii = " + ", ".join(f"{cell.C[i, i, i, i]:.4f}" for i in range(3)))


if __name__ == "__main__":
    main()
