"""Gridded rock from a user's file, laid over the mesh and in SI.

This is the path of a permeability from its file to a field. `read.read_permeability` takes the steps in this order,
and `read.read_grid` takes the same ones for a single array, such as the porosity.

1. The caller puts the file's path and the user's keys (`key`, `unit`, `shape`, `layers`, ...) in a `GridRequest`.
2. `formats.open_grid_file` tells the format and opens the file as a `GridFile`, which lists the names of its arrays.
   The formats are in `numpy_file`, `hdf5_file`, `csv_file`, `esri_file`, `gslib_file` and `readers.eclipse.grdecl`.
3. `array_names` picks the array for each entry of the tensor: PERMX, PERMY, and so on.
4. `GridFile.read` returns an array as `Voxels`, the form that all formats share. Its numbers are still the file's own,
   in the file's unit, indexed (i, j, k) with layer k = 0 on top.
5. `placement.place_voxels` lays the grid over the mesh. The `Placement` says which layers and axes are kept, which axes
   are reversed so that the last one points up, and where the voxels' edges lie, in metres.
6. `voxel_values.field_grid` reorders the numbers by that placement, sets inactive cells to 0, refuses impossible
   values, and multiplies by the factor to SI. This is where millidarcies become m².
7. The values and the edges make a `model.fields.Grid`, and the grids of all entries make a `model.fields.Tensor`.

To add a format, write a `GridFile` and let `formats` recognise it. If it holds plain arrays, build on `array_file`.
"""
