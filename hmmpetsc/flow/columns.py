"""The columns of the arrays that the flow kernels share."""

# Unknowns: (volumes, 2).
PRESSURE = 0
"""In Pa, less the operator's reference pressure. It is p_w for the upwind scheme, and P for the Kirchhoff schemes."""
SATURATION_UNKNOWN = 1
"""u, which is the wetting saturation in the simplest case. See `model.curve_tables`."""

# Balances, residuals, fluxes and rates: (n, 2). The non-wetting one is the difference of the two.
TOTAL = 0
WETTING = 1

# Properties: (sub-volumes, 6) and (volumes, 10). D_ is a derivative by u. Mobilities are in 1 / (Pa s).
MOBILITY_W = 0
D_MOBILITY_W = 1
MOBILITY_N = 2
D_MOBILITY_N = 3
CAPILLARY_PRESSURE = 4
D_CAPILLARY_PRESSURE = 5
SUBVOLUME_PROPERTIES = 6
SATURATION = 6
D_SATURATION = 7
GLOBAL_SHIFT = 8
"""Π = P − p_w."""
D_GLOBAL_SHIFT = 9
VOLUME_PROPERTIES = 10

# Mobility caps: (n, 2).
CAP_W = 0
CAP_N = 1

# Blocks of the Jacobian: (entries, 4), in the order in which PETSc's BAIJ matrix stores a block.
TOTAL_BY_P = 0
WETTING_BY_P = 1
TOTAL_BY_U = 2
WETTING_BY_U = 3
BLOCK_SIZE = 4
