"""Making the objects of `hmmpetsc.model` from the tables of a case. `problem.build_parts` calls all the others.

Each value has been checked by itself already. The checks here are those that involve several keys, the mesh or a file.
"""
