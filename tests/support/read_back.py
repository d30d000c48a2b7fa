"""Convert a result to .npz with VTK's or ADIOS2's own reader, in a process without DOLFINx."""

import sys

import numpy as np


def read_pvd(path):
    from pathlib import Path
    from xml.etree import ElementTree

    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

    reader = vtkXMLPUnstructuredGridReader()
    piece = ElementTree.parse(path).find("Collection/DataSet").get("file")
    reader.SetFileName(str(Path(path).parent / piece))
    reader.Update()
    grid = reader.GetOutput()
    data = grid.GetPointData()
    arrays = {
        data.GetArrayName(i): vtk_to_numpy(data.GetArray(i))
        for i in range(data.GetNumberOfArrays())
    }
    cells = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(
        grid.GetNumberOfCells(), -1
    )
    return {**arrays, "geometry": vtk_to_numpy(grid.GetPoints().GetData()), "cells": cells}


def read_bp(path):
    import adios2

    with adios2.Stream(path, "r") as stream:
        for _ in stream.steps():
            sizes = [block["Count"] for block in stream.engine.blocks_info("geometry", 0)]
            blocks = [b for b, size in enumerate(sizes) if not size.startswith("0,")]
            names = [
                name
                for name, about in stream.available_variables().items()
                if about["SingleValue"] == "false"
            ]
            parts = {
                name: [stream.read(name, block_id=b) for b in blocks]
                for name in names
                if not name.startswith("Number")
            }
    starts = np.cumsum([0] + [len(points) for points in parts["geometry"]])
    parts["cells"] = [c[:, 1:] + s for c, s in zip(parts.pop("connectivity"), starts, strict=False)]
    return {name: np.concatenate(blocks) for name, blocks in parts.items()}


if __name__ == "__main__":
    source, target = sys.argv[1:]
    np.savez(target, **(read_bp if source.endswith(".bp") else read_pvd)(source))
