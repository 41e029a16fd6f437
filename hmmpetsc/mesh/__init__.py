"""Base meshes, their refined and distributed form, and the dual volumes."""
