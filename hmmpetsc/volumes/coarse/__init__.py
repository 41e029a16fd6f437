"""Makes the graph from the dual volumes of a mesh of simplices and the results of the cell problems."""
