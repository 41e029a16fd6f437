"""Correcting the coarse graph by one steady flow of a single fluid through the rock's own cells.

A window sees only the rock within it. It cannot know which of its channels lead anywhere, and so may misjudge a
connection through tight rock by a large factor. The flow through the whole model does know. In the order in which to
read them:

    calibrator     when to solve that flow, and the correction of one mesh
    fine_flow      the flow, for the wells and boundaries of one time
    samples        which part of the rock's cells each dual volume holds
    targets        what flows between those parts, and from the wells into them
    fit            the transmissibilities and well indices with which the mesh has the same flow. It uses `network`
    pore_volumes   the pores of each dual volume, less those that its flow passes by
"""
