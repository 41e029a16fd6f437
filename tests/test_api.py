import contextlib
import dataclasses
import inspect
import json
import pkgutil
import signal
import warnings

import h5py
import numpy as np
import pytest

import hmmpetsc
from tests.models import INFLOW, flood
from tests.support import ROOT, python
from tests.support import hmmpetsc as command

PROMISED = {
    "load_case": "path overrides comm",
    "build_case": "tables folder comm",
    "run": "case output overwrite restart max_steps",
    "upscale": "permeability blocks size boundary refine two_sided comm",
    "upscale_curves": "case blocks boundary refine two_sided output overwrite phases",
    "EffectiveCurves": "centres levels permeability saturation capillary_pressure wetting nonwetting",
    "reconstruct": "results index region cells comm",
    "verify": "results comm",
    "Case": "",
    "Simulation": "close finished frame history step time wells",
    "Results": "field_files frame history summary times verification wells",
    "Frame": "time points cells fields corners",
    "Upscaled": "permeability lower upper",
    "FineFlow": "time edges pressure velocity permeability saturation coarse_pressure coarse_velocity",
    "InputError": "",
    "SolverError": "",
}


def offered(value):
    if dataclasses.is_dataclass(value):
        return [field.name for field in dataclasses.fields(value)]
    if inspect.isclass(value):
        return sorted(name for name in vars(value) if not name.startswith("_"))
    return list(inspect.signature(value).parameters)


def test_the_interface_is_the_promised_one():
    assert {name: " ".join(offered(getattr(hmmpetsc, name))) for name in hmmpetsc.__all__} == PROMISED
    assert not set(PROMISED) & {module.name for module in pkgutil.iter_modules(hmmpetsc.__path__)}
    page = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in PROMISED if f"`{name}" not in page] == []


def test_running_stepping_restarting_and_the_command_agree(tmp_path):
    case = hmmpetsc.build_case(flood())
    assert hmmpetsc.run(case, tmp_path / "api", max_steps=2).summary["status"] == "stopped"
    results = hmmpetsc.run(case, tmp_path / "api", restart=True)
    assert results.history["wetting_in"][-1] == pytest.approx(INFLOW * 40 * 2e6)
    with hmmpetsc.Simulation(case) as simulation:
        first = simulation.frame()
        while not simulation.finished:
            simulation.step()
        last = simulation.frame()
        assert simulation.history["wetting_volume"] == results.history["wetting_volume"][-1]
        with pytest.raises(hmmpetsc.InputError, match="time.end"):
            simulation.step()
    with pytest.raises(hmmpetsc.InputError, match="closed"):
        simulation.frame()
    command("run", tmp_path / "api" / "case.toml", "--output", tmp_path / "command")
    for frame in (last, hmmpetsc.Results(tmp_path / "command").frame()):
        np.testing.assert_array_equal(frame["saturation"], results.frame()["saturation"])
    np.testing.assert_array_equal(first["pressure"], results.frame(0)["pressure"])


def test_petsc_options_stay_with_their_case(tmp_path):
    crippled = {"ksp_type": "richardson", "pc_type": "none", "ksp_max_it": 1}
    good, bad = (hmmpetsc.build_case(flood(solver={"petsc": options})) for options in ({}, crippled))
    from petsc4py import PETSc

    before = PETSc.Options().getAll()
    with hmmpetsc.Simulation(good) as one, hmmpetsc.Simulation(bad) as other, hmmpetsc.Simulation(good) as third:
        with pytest.raises(hmmpetsc.SolverError):
            other.step()
        one.step()
        third.step()
        assert one.history == third.history and other.time == 0 < one.time
    with pytest.raises(hmmpetsc.SolverError):
        hmmpetsc.run(bad, tmp_path)
    assert PETSc.Options().getAll() == before


def test_ctrl_c_reaches_the_caller_after_a_checkpoint(tmp_path, monkeypatch):
    case = hmmpetsc.build_case(flood())
    from hmmpetsc.tasks.observer import Observer

    monkeypatch.setattr(Observer, "progress", lambda _, steps, __: steps == 2 and signal.raise_signal(signal.SIGINT))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        hmmpetsc.run(case, tmp_path)
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler
    assert hmmpetsc.Results(tmp_path).summary["steps"] == 2 and any((tmp_path / "checkpoints").iterdir())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1])
@pytest.mark.parametrize("outcome", ["finished", "stopped", "failed"])
def test_a_signal_after_the_last_decision_is_handed_on(tmp_path, monkeypatch, number, outcome):
    crippled = {"solver": {"petsc": {"snes_max_it": 0, "npc_snes_max_it": 0}}} if outcome == "failed" else {}
    case = hmmpetsc.build_case(flood(1e-13, time={"end": 1e5, "step": 1e5, "adaptive": False}, **crippled))
    from hmmpetsc.tasks import run

    write_summary = run.write_summary
    monkeypatch.setattr(run, "write_summary", lambda *given: (signal.raise_signal(number), write_summary(*given)))
    heard = []
    handler = signal.signal(number, lambda *_: heard.append(hmmpetsc.Results(tmp_path).summary["status"]))
    try:
        with contextlib.suppress(hmmpetsc.SolverError):
            hmmpetsc.run(case, tmp_path, max_steps=0 if outcome == "stopped" else None)
    finally:
        signal.signal(number, handler)
    assert heard == [outcome]


def test_the_readers_notices_reach_the_program_and_the_summary(tmp_path):
    (tmp_path / "rock.grdecl").write_text("DIMENS\n2 2 1 /\nPERMX\n4*100 /\nACTNUM\n1 1 0 1 /\n")
    with pytest.warns(UserWarning, match="^note: .*1 of 4 cells are inactive") as caught:
        case = hmmpetsc.build_case(flood({"file": "rock.grdecl", "key": "PERMX"}), tmp_path)
    assert caught[0].filename == __file__
    assert "1 of 4 cells are inactive" in case.notices[0] and case.notices[0] not in case.warnings
    assert hmmpetsc.run(case, tmp_path / "out", max_steps=0).summary["notices"] == list(case.notices)
    with pytest.warns(UserWarning, match="1 of 4 voxels are 0 or masked"):
        hmmpetsc.upscale(np.array([[1.0, 0], [1, 1]]))


def test_the_warnings_of_a_run_survive_its_failure_and_reach_a_simulation(tmp_path):
    case = hmmpetsc.build_case(flood(1e-13, solver={"petsc": {"snes_max_itt": 9}}))
    with pytest.warns(UserWarning, match="snes_max_itt"), hmmpetsc.Simulation(case) as simulation:
        while not simulation.finished:
            simulation.step()
    hmmpetsc.run(hmmpetsc.build_case(flood(1e-13)), tmp_path, max_steps=1)
    (tmp_path / "history.csv").unlink()
    crippled = hmmpetsc.build_case(flood(1e-13, solver={"petsc": {"snes_max_it": 0, "npc_snes_max_it": 0}}))
    with pytest.warns(UserWarning, match="lacks results") as caught, pytest.raises(hmmpetsc.SolverError):
        hmmpetsc.run(crippled, tmp_path, restart=True)
    assert caught[0].filename == __file__


def test_a_tolerance_steers_the_steps_on_a_fixed_mesh_and_draws_no_warning():
    def first_step(**changes):
        with hmmpetsc.Simulation(hmmpetsc.build_case(flood(time={"end": 4e7, "step": 4e7}, **changes))) as simulation:
            simulation.step()
            return simulation.time

    with warnings.catch_warnings(action="error"):
        assert first_step(adapt={"tolerance": 0.5}) > first_step()


def test_a_formula_that_is_reconstructed_on_fewer_voxels_than_asked_draws_a_warning(tmp_path):
    results = hmmpetsc.run(hmmpetsc.build_case(flood({"formula": "1e-13 * (1 + x / 60)"})), tmp_path, max_steps=0)
    with pytest.warns(UserWarning, match="spans 400 voxels but is solved on 128"):
        hmmpetsc.reconstruct(results, region=[(1, 1), (2, 2)], cells=(10, 10))


def test_a_field_file_is_read_while_it_is_held_open_but_not_in_an_unknown_format(tmp_path):
    results = hmmpetsc.run(hmmpetsc.build_case(flood(1e-13)), tmp_path, max_steps=0)
    with h5py.File(results.field_files[0], "r+", locking=True) as file:
        assert results.frame().time == 0
        file.attrs["format_version"] = 99
        with pytest.raises(hmmpetsc.InputError, match="a later release"):
            results.frame()


def test_an_implausible_value_is_a_warning():
    with pytest.warns(UserWarning, match="mD"):
        hmmpetsc.build_case(flood(500))


@pytest.mark.parametrize("unit", [1.0, 1e-15])
def test_layers_upscale_to_their_means(unit):
    layers = unit * np.broadcast_to([1.0, 9.0, 1.0, 9.0], (4, 2, 4))
    model = hmmpetsc.upscale([layers, 2 * layers, layers], (2, 1, 1), size=(1, 2, 3), two_sided=True)
    np.testing.assert_allclose(model.permeability[1, 0, 0] / unit, np.diag([5, 10, 1.8]), atol=1e-8)


@pytest.mark.parametrize(
    "call",
    [
        lambda: hmmpetsc.upscale(np.ones(4)),
        lambda: hmmpetsc.upscale([[1, 2], [3, 4]]),
        lambda: hmmpetsc.upscale(np.full((2, 2), np.nan)),
        lambda: hmmpetsc.upscale([np.ones((2, 2))] * 3),
        lambda: hmmpetsc.upscale(np.ones((2, 2)), size=(1, 0)),
        lambda: hmmpetsc.upscale(np.ones((2, 2)), comm="world"),
        lambda: hmmpetsc.run("case.toml", "out"),
        lambda: hmmpetsc.load_case("case.toml", {"time.end": 1}),
        lambda: hmmpetsc.reconstruct("out"),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(hmmpetsc.InputError):
        call()


def test_starting_petsc_takes_no_signal():
    python(
        "-c",
        "import signal, numpy, hmmpetsc\n"
        "heard, numbers = [], [signal.SIGHUP, signal.SIGPIPE, signal.SIGTERM]\n"
        "for number in numbers: signal.signal(number, lambda number, _: heard.append(number))\n"
        "hmmpetsc.upscale(numpy.ones((2, 2)))\n"
        "for number in numbers: signal.raise_signal(number)\n"
        "assert heard == numbers",
    )


ENSEMBLE = """
import json, sys
from mpi4py import MPI
import hmmpetsc
from tests.models import flood

comm = MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank // 2)
if comm.size == 2:  # The third rank starts PETSc later, and alone.
    case = hmmpetsc.build_case(flood(), comm=comm)
    results = hmmpetsc.run(case, sys.argv[1])
    with hmmpetsc.Simulation(case) as simulation:
        simulation.step()
        frame = simulation.frame()
    flow = hmmpetsc.reconstruct(results, comm=comm)
    if comm.rank == 1:
        print(json.dumps([results.summary["ranks"], frame["saturation"].tolist(), flow.velocity.tolist()]))
with hmmpetsc.Simulation(hmmpetsc.build_case(flood())) as simulation:
    simulation.step()
"""


def test_a_sub_communicator_gives_the_serial_answer_and_ignores_the_arguments(tmp_path):
    done = python("-c", ENSEMBLE, tmp_path / "two", "-snes_monitor", ranks=3, cwd=ROOT, timeout=200)
    ranks, saturation, velocity = json.loads(done.stdout)
    case = hmmpetsc.build_case(flood())
    with hmmpetsc.Simulation(case) as simulation:
        simulation.step()
        np.testing.assert_allclose(saturation, simulation.frame()["saturation"], atol=1e-7)
    serial = hmmpetsc.reconstruct(hmmpetsc.run(case, tmp_path / "one"))
    np.testing.assert_allclose(velocity, serial.velocity, atol=1e-6 * INFLOW)
    assert ranks == 2
