"""The one reader. Files, frames, arrays, rasters and Parquet parts all meet the guards in this folder.

`tables` and `columns` find the coordinates, and `data` makes observations of them. `screening` runs the
guards of `codes`, `places` and `pooling`, whose messages an `Origin` words for a file or for Python.
`roles` turns the other columns into floats, with `classes` and `times`.
`rasters` samples a file or a DataArray, and `parquet` opens a folder of parts as one table.
"""
