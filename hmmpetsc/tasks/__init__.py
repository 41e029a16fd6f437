"""The work behind the commands and the Python interface. Nothing here prints.

`run` simulates into a folder, with the help of `restart`, `stopping` and `observer`. `upscale` turns a file of rock
into effective tensors. `reconstruct` writes the flow on the rock's own grid, which `downscale` computes.
`copy_example` gives a user a case to start from.
"""
