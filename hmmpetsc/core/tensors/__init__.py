"""The algebra of symmetric 2 × 2 and 3 × 3 tensors: `stacks` on arrays, `packed` and `vectors` in kernels."""
