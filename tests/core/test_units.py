import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmpetsc.core import units as u
from hmmpetsc.errors import InputError

# The factors are those of NIST SP 811 and the SPE metric standard.
SPELLINGS = [
    (u.PERMEABILITY, 9.869233e-14, ["100 mD", "100md", "100 MD", "0.1 D", "0.1 Darcy", "100 millidarcies"]),
    (u.PERMEABILITY, 1.5e-12, ["1.5e-12", "1.5 µm²", "1.5e-8 cm2", "1.5×10⁻¹² m²", "1.5 x 10^-12 m**2"]),
    (u.PRESSURE, 6.894757e6, ["1000 psi", "1_000 PSIA", "1 ksi", "1000 lbf/in^2", "68.94757 bar", "6.894757 MPa"]),
    (u.PRESSURE, 98066.5, ["10 mH2O", "1000 cm H₂O", "10 m of water", "1 kgf/cm2", "980665 dyn/cm²"]),
    (u.PRESSURE, -1e5, ["-1 bar", "−100 kPa", "-1e5 N/m2", " - 1000\xa0hPa "]),
    (u.INVERSE_PRESSURE, 0.0037, ["0.0037 1/Pa", "0.0037/Pa", "3.7 kPa-1", "3.7 kPa^(-1)", "370 per bar"]),
    (u.VISCOSITY, 1e-3, ["1 cP", "1 cp", "1 mPa·s", "1 mPa.s", "1 mPa-s", "0.01 P", "1e-3 kg/(m s)", "1e-3 kg/m/s"]),
    (u.DENSITY, 1025, ["1025 kg/m^3", "1025 kg m-3", "1.025 g/cc", "1.025 g/mL", "63.98866 lb/ft3", "1.025 t/m³"]),
    (u.RATE, 1.8401307e-4, ["100 bbl/day", "100 STB/D", "100 bpd", "15.89873 sm3/d", "100 barrels per day"]),
    (u.RATE, 6.30902e-5, ["1 gpm", "1 gal/min", "3.785412 L/min", "3785.412 cc/min"]),
    (u.TIME, 1728000, ["20 day", "20d", "20 Days", "480 hrs", "20 D"]),
    (u.TIME, 31557600, ["1 year", "1 yr", "12 months", "1 a"]),
    (u.LENGTH, 0.0635, ["2.5 in", '2.5"', "2.5 inches", "63.5 mm", ".0635 metres"]),
    (u.VELOCITY, 1 / 86400, ["1 m/d", "100 cm day-1", "1 m3/m2/day"]),
    (u.ACCELERATION, 9.81, ["9.81 m/s2", "981 cm s^-2"]),
    (u.NUMBER, 0.25, ["25 %", "25%", "0.25", "25 percent"]),
]


@pytest.mark.parametrize(("dimension", "value", "texts"), SPELLINGS)
def test_spellings(dimension, value, texts):
    assert [u.parse_quantity(text, dimension) for text in texts] == pytest.approx([value] * len(texts), rel=2e-7, abs=0)


@pytest.mark.parametrize(
    ("text", "dimension", "words"),
    [
        ("3 bar", u.LENGTH, "measures pressure, not length"),
        ("1e-5 m/s", u.PERMEABILITY, "hydraulic conductivity"),
        ("0.036 1/cm", u.INVERSE_PRESSURE, "1/cmH2O"),
        ("1,000 psi", u.PRESSURE, "ambiguous"),
        ("1 000 psi", u.PRESSURE, "ambiguous"),
        ("1.000.000 Pa", u.PRESSURE, "ambiguous"),
        ("5 mpa", u.PRESSURE, "MPa or mPa"),
        ("5 psig", u.PRESSURE, "gauge"),
        ("5 darci", u.PERMEABILITY, "Did you mean 'darcy'"),
        ("5 Nm3/day", u.RATE, "ambiguous"),
        ("5 Mm", u.LENGTH, "ambiguous"),
        ("5 Mbbl/day", u.RATE, "unknown unit"),
        ("1/2", u.NUMBER, "cannot read"),
        ("1/1", u.NUMBER, "cannot read"),
        ("5 m/", u.LENGTH, "cannot read"),
        ("nan", u.NUMBER, "cannot read"),
        ("1e999 m", u.LENGTH, "too large"),
        ("1 " + "m" * 300, u.LENGTH, "at most 200"),
    ],
)
def test_refusals(text, dimension, words):
    with pytest.raises(InputError, match=words):
        u.parse_quantity(text, dimension)


def test_the_first_example_of_each_dimension_is_si():
    assert {u.unit_factor(dimension.examples[0], dimension) for dimension in u.DIMENSIONS} == {1.0}


@given(st.floats(-1e200, 1e200), st.sampled_from(u.DIMENSIONS), st.data())
def test_a_quantity_is_its_number_times_its_unit(number, dimension, data):
    unit = data.draw(st.sampled_from(dimension.examples))
    assert u.parse_quantity(f"{number!r} {unit}", dimension) == number * u.unit_factor(unit, dimension)


@given(st.text("0123456789.eE-+^*/() mskgPaDftH²%", max_size=20), st.sampled_from(u.DIMENSIONS))
def test_any_text_is_read_or_refused(text, dimension):
    try:
        assert math.isfinite(u.parse_quantity(text, dimension))
    except InputError as error:
        assert str(error)
