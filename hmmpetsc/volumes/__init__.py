"""The graph of control volumes, which is all that the flow equations see of geometry and rock, and its makers."""
