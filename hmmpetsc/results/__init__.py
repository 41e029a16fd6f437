"""The files of a run, and how they are written and read.

A run checks and locks its folder (`folder`), clears it or cuts it back to a checkpoint (`prepare`), and then adds to it
(`writer`). `reader` reads such a folder, and `origin` loads the case that it came from. `layout` names the files.

The formats:

    history.csv, wells.csv   `step_tables`, on top of `tables`
    summary.json             `summary`
    fields/*.h5              `field_file` and `field_writer`, on top of `hdf5`
    solution.xdmf            `xdmf`
    checkpoints/*.h5         `checkpoint`, on top of `hdf5`
    an upscaled model        `model` and `grdecl`
"""
