"""Adapting the mesh: marking, the refiners, and the transfer of the state."""
