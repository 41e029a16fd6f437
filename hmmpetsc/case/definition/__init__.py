"""Every table and key of a case file.

The checks of each value, the filled-in case, the JSON schema and the manual's page all come from these declarations.
The docstring of `hmmpetsc.case` has the steps for adding a key.
"""

from hmmpetsc.case.containers import Key, ListKind, TableKind, tables_within
from hmmpetsc.case.definition import conditions, mesh, rock, settings, wells

CASE = TableKind(
    "hmmpetsc case",
    (
        Key("mesh", mesh.MESH, "The coarse mesh on which the flow is solved.", required=True),
        Key(
            "rock",
            rock.ROCK,
            "The permeability, porosity and saturation functions. They may vary on a far finer scale than the mesh.",
            required=True,
        ),
        Key(
            "fluids", conditions.FLUIDS, "The viscosities and densities of the two fluids, and gravity.", required=True
        ),
        Key("initial", conditions.INITIAL, "The saturation at time 0.", required=True),
        Key("boundary", ListKind(conditions.BOUNDARY), "The parts of the boundary through which fluid can pass."),
        Key("well", ListKind(wells.WELL), "The injectors and the producers."),
        Key("source", conditions.SOURCE, "Fluid that is added or removed throughout the rock."),
        Key("time", settings.TIME, "The length of the run and of its time steps.", required=True),
        Key("multiscale", settings.MULTISCALE, "How the fine permeability is upscaled to the mesh.", default={}),
        Key("solver", settings.SOLVER, "How the flow equations are discretised and solved.", default={}),
        Key("estimator", settings.ESTIMATOR, "The estimate of the discretisation error.", default={}),
        Key("adapt", settings.ADAPT, "How the mesh is refined where the estimated error is large.", default={}),
        Key("output", settings.OUTPUT, "Which results are written, and how often.", default={}),
        Key("checkpoint", settings.CHECKPOINT, "How often the state is saved for a restart.", default={}),
    ),
)


def _header_of_key() -> dict[str, str]:
    """For each name, the first header under which it is a key, such as `[fluids]` for `gravity`."""
    header_of_key: dict[str, str] = {}
    for table in tables_within(CASE):
        has_own_header = table.title.startswith("[") and ":" not in table.title
        if has_own_header:
            header = table.title.split()[0]
            for name in table.key_names:
                header_of_key.setdefault(name, header)
    # Every field and curve may have a `file`, so a misplaced one was hardly meant for the mesh.
    del header_of_key["file"]
    return header_of_key


HEADER_OF_KEY = _header_of_key()
