"""Array types, compilation, units, small tensors, named tolerances and safe writing of files."""
