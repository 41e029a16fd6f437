"""The connections of a mesh whose phases have tensors of their own.

A phase's transmissibility t_α between two vertices is a function of the saturation at the end that it comes from. It
may be negative, and need not rise with the phase's saturation. So it is split into what it gains and what it loses from
level to level. Both parts rise. The first is the mobility of a connection with a positive transmissibility, and the
second that of one with a negative. The scheme then treats them as it does any others.

    ends      what both ways to find t_α have in common
    edges     t_α on the edges of the mesh, as linear elements give it
    bricks    where the cells make a lattice
    lattice   t_α there, in directions that follow the laminae
    connect   the graph that comes of both
    seepage   where that lets a trapped phase escape
"""
