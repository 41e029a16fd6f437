"""The names of the error indicators. `indicators` says what each is."""

WEIGHTED_PARTS = ("space", "time", "cell", "linearisation")
"""The parts of the weighted estimate."""
INDICATORS = ("pressure", "saturation", "CR", "CF", "DF", "APP", "MOD", *WEIGHTED_PARTS, "front", "flow")
"""All indicators, in the order in which checkpoints store them.

`pressure` and `saturation` are η for the TOTAL and for the WETTING equation alone. `front` is what the WETTING equation
adds to `space`. `flow` is the weighted norm of the flux itself, against which a relative error is measured.
"""
