"""What a simulation is given: fluids, curves, fields, regions, wells and boundaries."""
