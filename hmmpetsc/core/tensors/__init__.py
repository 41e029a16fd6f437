"""The algebra of symmetric 2 × 2 and 3 × 3 tensors: `stacks` on NumPy arrays, and `packed` inside kernels."""
