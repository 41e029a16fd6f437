"""The names that make the arguments of `hmmpetsc.cell.upscale.upscale`, where programs written for 0.1.0 import them.

Nothing in the package uses them. They live in `hmmpetsc.model` and `hmmpetsc.readers`.
"""
