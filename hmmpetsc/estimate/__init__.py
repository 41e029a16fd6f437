"""The conservative flux reconstruction and the error indicators."""
