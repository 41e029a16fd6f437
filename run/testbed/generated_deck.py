"""A generated model as an Eclipse deck, and its run in OPM Flow.

The non-wetting phase is called a gas, since that is the two-phase simulator which PyPI's `opm-simulators` has. Rock and
fluids are all but incompressible, and have volume factors of 1.
"""

import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

from run.testbed.generated import PRESSURE, STEPS, GeneratedWell, Model, Target, production_error
from run.testbed.opm_flow import flow_command, read_summary

_TOP = 2000
_COMPRESSIBILITY = 2e-7
"""Per bar."""
_TOLERANCE = "--tolerance-cnv=1e-3"
_KEEP_OPEN = "--shut-unsolvable-wells=false"
_WAYS = (
    (_KEEP_OPEN, "--local-well-solve-control-switching=true"),
    (_KEEP_OPEN, "--local-well-solve-control-switching=false"),
    ("--enable-well-operability-check=true",),
)
"""Flow's options for wells that cannot flow for a while. The last shuts them, and the deck's WTEST opens them again."""
BALANCED = 0.005
"""A run of Flow is sound if its wells put in what they take out, to this fraction."""


class FlowRun(NamedTuple):
    produced: list[float]
    """The displaced phase's production in m³ after each of the model's steps."""
    imbalance: float
    """The largest difference so far between all that is produced and all that is injected, as `production_error`."""


def run_flow(model: Model, folder: Path, most_seconds: float = 6) -> FlowRun | None:
    """The first of Flow's ways that is sound, or else the soundest. None if it finishes in none.

    Where a well cannot flow, Flow may crawl in ever shorter steps, or let the well inject without counting it.
    """
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "MODEL.DATA").write_text(deck(model))
    runs = []
    for options in _WAYS:
        command = flow_command("MODEL.DATA", [_TOLERANCE, *options])
        try:
            subprocess.run(command, cwd=folder, capture_output=True, timeout=most_seconds, check=True)
        except subprocess.SubprocessError:
            continue
        runs.append(_read_run(model, folder))
        if runs[-1].imbalance <= BALANCED:
            break
    return min(runs, key=lambda run: run.imbalance, default=None)


def _read_run(model: Model, folder: Path) -> FlowRun:
    days, *totals = read_summary(folder / "MODEL.DATA", "TIME", "FWPT", "FGPT", "FWIT", "FGIT")
    water, gas, water_in, gas_in = (np.interp(np.arange(1, STEPS + 1) * model.step, days, each) for each in totals)
    produced = water if model.injects_gas else gas
    imbalance = production_error(model, produced + (water + gas - water_in - gas_in), produced)
    return FlowRun(produced.tolist(), imbalance)


def deck(model: Model) -> str:
    sections = (_runspec, _grid, _props, _solution, _schedule)
    return "\n".join([line for section in sections for line in section(model)] + ["END\n"])


def _array(keyword: str, values) -> str:
    return "\n".join([keyword, *(f"{value:.10g}" for value in np.ravel(values, order="F")), "/"])


def _runspec(model: Model) -> list[str]:
    return [
        "RUNSPEC",
        "DIMENS\n{} {} {} /".format(*model.shape),
        "GAS\nWATER\nMETRIC\nUNIFOUT",
        "" if model.has_gravity else "NOGRAV",
        f"TABDIMS\n{len(model.tables)} 1 50 /",
        "EQLDIMS\n/",
        "WELLDIMS\n6 30 1 6 /",
        "START\n1 JAN 2000 /",
    ]


def _grid(model: Model) -> list[str]:
    count = model.porosity.size
    return [
        "GRID",
        *(f"D{axis}\n{count}*{size} /" for axis, size in zip("XYZ", model.cell_size, strict=True)),
        f"TOPS\n{count // model.shape[2]}*{_TOP} /",
        _array("ACTNUM", model.is_active * 1),
        _array("PERMX", model.permeability),
        _array("PERMY", model.permeability),
        _array("PERMZ", model.permeability * model.vertical_ratio),
        _array("PORO", model.porosity),
    ]


def _props(model: Model) -> list[str]:
    lines = ["PROPS", "SGWFN"]
    for table in model.tables:
        lines += [f"{1 - sw:.10g} {kr_n:.10g} {kr_w:.10g} {pc:.10g}" for sw, kr_w, kr_n, pc in table[::-1]] + ["/"]
    viscosity_w, viscosity_n = model.viscosities
    gas = [f"{bar} {1 / (1 + _COMPRESSIBILITY * (bar - PRESSURE)):.14f} {viscosity_n}" for bar in (1, PRESSURE, 1e4)]
    return [
        *lines,
        "DENSITY\n800 {} {} /".format(*model.densities),
        "\n".join(["PVDG", *gas, "/"]),
        f"PVTW\n{PRESSURE} 1 {_COMPRESSIBILITY} {viscosity_w} 0 /",
        f"ROCK\n{PRESSURE} {_COMPRESSIBILITY} /",
        "REGIONS",
        _array("SATNUM", model.rock_type + 1),
    ]


def _solution(model: Model) -> list[str]:
    count = model.porosity.size
    if model.contact is None:
        values = {"PRESSURE": PRESSURE, "SWAT": model.saturation, "SGAS": 1 - model.saturation}
        state = [f"{keyword}\n{count}*{value:.10g} /" for keyword, value in values.items()]
    else:
        # The last item has each cell's saturation averaged over 40 levels.
        state = [f"EQUIL\n{_TOP} {PRESSURE} {_TOP + model.contact} 0 {_TOP + model.contact} 0 2* -20 /"]
    of_wells = [f"{keyword}\n/" for keyword in ("WBHP", "WGPR", "WWPR", "WGIR", "WWIR")]
    return ["SOLUTION", *state, "SUMMARY\nFGPT\nFWPT\nFGIT\nFWIT\nFGIP\nFPR", *of_wells]


def _schedule(model: Model) -> list[str]:
    lines = ["SCHEDULE", "WELSPECS"]
    for well in model.wells:
        i, j, k = well.first
        depth = _TOP + (k + (0 if well.axis == 2 else 0.5)) * model.cell_size[2]
        crossflow = "YES" if well.crossflow else "NO"
        lines.append(f"{well.name} G {i + 1} {j + 1} {depth} {_phase(model, well)} 2* SHUT {crossflow} /")
    lines += ["/", "COMPDAT"]
    for well in model.wells:
        for i, j, k in well.cells[model.is_active[tuple(well.cells.T)]] + 1:
            lines.append(
                f"{well.name} {i} {j} {k} {k} OPEN 2* {2 * well.radius} 1* {well.skin} 1* {'XYZ'[well.axis]} /"
            )
    lines += ["/", f"WTEST\n'*' {model.step / 4} P /\n/"]
    for step in range(STEPS):
        lines += [_control(model, well, each) for well in model.wells for each in well.schedule if each.step == step]
        lines.append(f"TSTEP\n{model.step} /")
    return lines


def _phase(model: Model, well: GeneratedWell) -> str:
    return "GAS" if well.is_injector == model.injects_gas else "WATER"


def _control(model: Model, well: GeneratedWell, target: Target) -> str:
    status = "SHUT" if target.rate is None and target.pressure is None else "OPEN"
    rate = "1*" if target.rate is None else target.rate
    if well.is_injector:
        mode = "BHP" if target.rate is None else "RATE"
        return f"WCONINJE\n{well.name} {_phase(model, well)} {status} {mode} {rate} 1* {target.pressure or 1e4} /\n/"
    mode = "BHP" if target.rate is None else "RESV"
    return f"WCONPROD\n{well.name} {status} {mode} 4* {rate} {target.pressure or 1} /\n/"
