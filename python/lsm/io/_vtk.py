"""Writing a grid in VTK's legacy binary format, which ParaView, PyVista and VisIt read."""

from __future__ import annotations

import math
from pathlib import Path
from urllib.parse import quote

import numpy as np

from lsm.io._blocks import GridStream


def write_vtk(grid: GridStream, file: Path, dtype: str) -> None:
    """Each band is a scalar on the cells, with x running fastest and NaN for nodata."""
    over, unused = grid.names[::-1], 3 - len(grid.names)
    counts, steps = [len(grid.axes[name]) for name in grid.names], list(map(grid.spacing, grid.names))
    corner = [float(grid.axes[name][0]) - step / 2 for name, step in zip(grid.names, steps, strict=True)]
    lines = [
        "# vtk DataFile Version 3.0",
        "A grid written by lsm",
        "BINARY",
        "DATASET STRUCTURED_POINTS",
        "DIMENSIONS " + " ".join([str(count + 1) for count in counts] + ["1"] * unused),
        "ORIGIN " + " ".join(map(repr, corner + [0.0] * unused)),
        "SPACING " + " ".join(map(repr, steps + [1.0] * unused)),
        f"CELL_DATA {math.prod(counts)}",
    ]
    number, kind = np.dtype(dtype).newbyteorder(">"), "double" if dtype == "float64" else "float"
    row_cells, layer_cells = counts[0] if len(counts) > 1 else 1, math.prod(counts[:2])
    with file.open("wb") as stream:
        stream.write("\n".join([*lines, ""]).encode())
        # Blocks of rows arrive from north to south, so each band's room is laid out first.
        starts = []
        for name, _ in grid.bands(grid.first, over):
            stream.write(f"SCALARS {quote(name, safe='')} {kind} 1\nLOOKUP_TABLE default\n".encode())
            starts.append(stream.tell())
            stream.seek(starts[-1] + math.prod(counts) * number.itemsize)
            stream.write(b"\n")
        for rows, block in grid.blocks():
            for start, (_, band) in zip(starts, grid.bands(block, over), strict=True):
                for index, layer in enumerate(band if len(counts) == 3 else [band]):
                    stream.seek(start + (index * layer_cells + rows.start * row_cells) * number.itemsize)
                    stream.write(layer.astype(number).tobytes())
