"""Generated cases with one fault or oddity each, and the verdicts of `check` and of `run` on a case."""

import io
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from hmmpetsc.case import load_case
from hmmpetsc.cli import check
from hmmpetsc.errors import InputError, SolverError
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.tasks.run import RunOptions, run_case
from run.testbed.generated import Model


def spoilings(model: Model, random: np.random.Generator) -> dict[str, list[str]]:
    """Settings for the model's case, by name. Some make it unsound, and some only might."""
    width = model.cell_size[0]
    length = width * model.shape[0]
    x = random.uniform(0.2, 0.8) * length
    well_x = (model.wells[0].first[0] + 0.5) * width
    region = f"rock.region.{len(model.tables) - 1}"
    last = f"well.{len(model.wells) - 1}"
    place = f"name = 'new', radius = 0.1, position = [{x}, {-1 if model.shape[1] == 1 else 1}]"
    new = f"well.{len(model.wells)}"
    return {
        "a wall": [f"{region}={{where = '{x} < x < {x + 1.5 * width}', permeability = 0}}"],
        "a thin region": [f"{region}={{where = '{x} < x < {x + 0.1 * width}', permeability = '1 mD'}}"],
        "dead rock at a well": [f"{region}={{where = 'abs(x - {well_x}) < {width}', permeability = 0}}"],
        "a border at a well": [f"{region}={{where = 'x > {well_x}', permeability = 0}}"],
        "no pores at a well": [f"{region}={{where = 'abs(x - {well_x}) < {width}', porosity = 0}}"],
        "a producer that is shut later": [f"{last}.rate=[[0, 1], [{model.step * 86400 * 30}, 'shut']]"],
        "one more well": [f"{new}={{{place}, rate = '{10 ** random.uniform(0, 4)} m3/day'}}"],
        "a strong skin": [f"well.0.skin={-random.uniform(4, 10)}"],
        "a narrow inlet": [f"boundary.0={{where = '{x} < x < {x + 0.2 * width}', inflow = {{wetting = 1e-7}}}}"],
        "a narrow outlet": [f"boundary.0={{where = '{x} < x < {x + 0.5 * width}', pressure = '200 bar'}}"],
        "a source": [f"source.wetting={10 ** random.uniform(-12, -8)}"],
        "a formula with a hole": [
            f"initial={{saturation = {{formula = '0.5 + 0 * sqrt(abs(x - {x}) - {0.3 * width})'}}}}"
        ],
        "another scheme": ["solver.scheme=kirchhoff_upsilon"],
    }


def verdicts(case_path: Path, settings: list[str]) -> tuple[int, int]:
    """The exit status of `check`, and that of a run which is set up and then stops."""

    def run():
        case = load_case(case_path, settings, MPI.COMM_SELF)
        run_case(case, case_path.parent / "results", MPI.COMM_SELF, RunOptions(overwrite=True, max_steps=0))

    return _status(lambda: check.main(SimpleNamespace(case=case_path, set=settings))), _status(run)


def _status(command) -> int:
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            command()
    except InputError:
        return 2
    except SolverError:
        return 3
    return 0
