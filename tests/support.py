"""What tests of several packages share."""

import pytest

from run.testbed.paths import DATA, ROOT, reference_case
from run.testbed.processes import hmmpetsc, python

__all__ = ["DATA", "ROOT", "SHARED_CASES", "hmmpetsc", "needs_data", "python"]

needs_data = pytest.mark.skipif(not (DATA / "cases").is_dir(), reason=f"no reference data in {DATA}: set HMMPETSC_DATA")
_CASES = "buckley_leverett harmonic lens mcwhorter spe10_channels spe10_full spe10_layer spe10_top6 two_scale"
SHARED_CASES = [pytest.param(reference_case(name), marks=needs_data) for name in _CASES.split()]
