"""Writes docs/case.schema.json and docs/case-file.md from the declarations in hmmpetsc/case/definition."""

import json
from pathlib import Path

from hmmpetsc.case import limits
from hmmpetsc.case.base_cells import SAMPLE_CELLS
from hmmpetsc.case.containers import Key, TableKind, tables_within
from hmmpetsc.case.definition import CASE
from hmmpetsc.case.kinds import Schema
from hmmpetsc.core import units
from hmmpetsc.model import expression, operations

DOCS = Path(__file__).resolve().parent.parent / "docs"
OTHER_DIMENSIONS = {(0, 1, 0): "mass", (1, 1, -2): "force", (3, 0, 0): "volume"}
"""Those that no key has, but whose units are parts of others. By their powers of length, mass and time."""

PAGE = """# The case file

A case is a TOML file. `hmmpetsc init NAME` copies a commented example. `hmmpetsc check CASE.toml` lists every problem
of a case, or describes the case as it was understood. Each run writes its case, with the defaults filled in, as
`case.toml`. For completion in an editor, point the editor to [case.schema.json](case.schema.json).

## Conventions

- A **quantity**, such as a length or a pressure, is a string with a [unit](#units), such as `"20 day"`, or a bare
  number in SI.
- A **[field](#fields)** is a quantity that may vary in space.
- A **schedule** is a list of `[time, value]` rows, such as `[["0 day", "50 bbl/day"], ["300 day", 0]]`. The first time
  is 0, and each value holds until the next time.
- A relative **path** starts at the folder of the case file.
- The **last axis points up**: it is y in 2D and z in 3D. A 2D model without gravity is a map view.
- A **saturation** is that of the wetting phase, unless the text says otherwise.
- The mesh is made of **cells**, which are triangles or tetrahedra. The fluids are balanced over a **control volume**
  round each of its vertices. The rock may have a finer grid of its own, whose blocks are called **voxels**.

An unknown key is refused. An implausible value draws a warning, and so does a setting that has no effect.

## Changing a case

`--set KEY=VALUE` changes a key for one command, as in `--set time.end="300 day"` or `--set mesh.cells=[12,44]`. The
value is read as TOML if it can be, and else as a string. A path in it starts at the working directory.

The entries of a list count from 0, both here and in messages, so `well.0.rate` is the first well's rate. A well's name
may stand for its index, and the index after the last one adds an entry.

A restart needs the same mesh, rock, `multiscale` (but for `cache`), `solver.scheme`, `estimator.enabled` and
`adapt.refiner` as the run that it continues. Files may have moved, as long as their content is the same.
[Other changes](clusters.md#a-restart-with-a-changed-case) are named.

## Tables

{tables}

## Fields

A field is either one quantity, which holds everywhere, or a table in one of the forms below. A permeability may also be
a list of one field per axis, which is a diagonal tensor, or a list of such lists, which are the rows of a full tensor.

```toml
porosity = {{ formula = "0.2 + 0.05 * sin(x / 30)" }}
permeability = [{{ file = "kx.npy", unit = "mD" }}, "5 mD"]
```

Every value of a grid is checked when the case is read. A formula is tried in up to {sample_cells:,} cells. The run
refuses it later if it has no finite value at some other point that is needed.

{fields}

## Formulas

| part | spelling |
|---|---|
| variables | `x`, `y`, `z` in metres; `t` in seconds, for boundaries and sources; `X`, `Y`, `Z` with `period` |
| constants | `pi`, `e`, `true`, `false` |
| arithmetic | `+`, `-`, `*`, `/`, `//`, `%`, and `**` or `^` for a power |
| conditions | `<`, `<=`, `>`, `>=`, `==`, `!=`, chained as in `1 < x < 4`; `and`, `or`, `not`. They give 1 or 0 |
| functions | {functions} |

`log` is the natural logarithm, angles are in radians, and `where(condition, a, b)` is `a` where the condition holds
and `b` elsewhere. A formula is never run as Python.

## Curves

A curve is a table with either a `model` and its parameters, or a `file`.

```toml
relative_permeability = {{ model = "corey", exponents = [2, 3] }}
capillary_pressure = {{ file = "scal.inc", unit = "bar" }}
```

Below, kr_w and kr_n are the relative permeabilities of the wetting and the non-wetting phase, and Pc is the capillary
pressure. S is the wetting saturation, and S_wr and S_nr are the `residual_saturations`. The models are functions of the
normalised saturation s = (S − S_wr) / (1 − S_wr − S_nr). It runs from 0 to 1 over the range where both phases move.

{curves}

## Units

Multiply with a space, `*` or `.`, and divide with `/` or `per`. All that follows a slash is in the divisor.
A power is written `m^3`, `m3`, `m³` or `m-3`. Plurals are accepted. So is any capitalisation, except where it tells
milli from mega.

| dimension | units |
|---|---|
{units}

`D` and `d` are the darcy for a permeability, and else the day. The barrel has 42 US gallons and the year 365.25 days.
The fluids are incompressible, so `stb`, `rb` and `bbl` are the same volume, as are `sm3`, `rm3` and `m3`. A decimal
comma, a separator between thousands and a gauge pressure (`psig`) are refused.

## Limits

| what | at most |
|---|---|
{limits}

A run also refuses a box whose vertices, at 1 kB each, cannot fit in the memory of its ranks. At the fine
scale it counts 2.2 kB for each active cell.

`run/make_case_reference.py` writes this page and the schema.
"""

LIMITS = (
    ("bytes in a case file", limits.CASE_BYTES),
    ("levels of nested tables and lists", limits.NESTING),
    ("regions, boundaries, wells, rows of a schedule or points of a path", limits.ENTRIES),
    ("vertices of a box", limits.VERTICES),
    ("`time.end` / `time.step`", limits.STEPS),
    ("field files", limits.OUTPUTS),
    ("`adapt.levels`", limits.LEVELS),
    ("voxels of a random field", limits.RANDOM_VOXELS),
    ("voxels of one cell problem", limits.CELL_VOXELS),
    ("points of `multiscale.sampling`", limits.SAMPLES),
    ("cells up to which `check`, and not only a run, finds empty selections and dead wells", limits.VISITED_CELLS),
    ("characters in a formula", expression.MAX_LENGTH),
    ("levels of nesting in a formula", expression.MAX_NESTING),
    ("characters in a quantity", units.MAX_LENGTH),
    ("magnitude of a quantity in SI", limits.MAGNITUDE),
)


def schema() -> str:
    """The text of the JSON schema."""
    definitions: dict[str, Schema] = {}
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": CASE.title}
    body = CASE.schema(definitions)
    return json.dumps({**head, **body, "definitions": definitions}, ensure_ascii=False, indent=1) + "\n"


def page() -> str:
    """The text of the manual's page."""
    return PAGE.format(
        tables=overview() + "\n\n" + chapter("tables"),
        fields=chapter("fields"),
        curves=chapter("curves"),
        sample_cells=SAMPLE_CELLS,
        functions=", ".join(f"`{name}`" for name in operations.FUNCTIONS),
        units=unit_rows(),
        limits="\n".join(f"| {what} | {limit:,} |" for what, limit in LIMITS),
    )


def overview() -> str:
    """A row for each table at the top of the file."""
    lines = ["| table | | holds |", "|---|---|---|"]
    for key in CASE.keys:
        need = "required" if key.required else "optional"
        lines.append(f"| `{key.name}` | {need} | {key.description} |")
    return "\n".join(lines)


def chapter(name: str) -> str:
    """The sections of all the tables that belong to a chapter. One that several keys use stands once."""
    by_title = {table.title: table for table in tables_within(CASE) if table.chapter == name and table is not CASE}
    return "\n\n".join(section(table) for table in by_title.values())


def section(table: TableKind) -> str:
    """A table's heading, its introduction, and a row for each of its keys."""
    lines = [f"### {table.title}", ""]
    if table.introduction:
        lines += [table.introduction, ""]
    lines += ["| key | value | default | meaning |", "|---|---|---|---|"]
    for key in table.keys:
        # One section serves for fields of every dimension, and `minimum` has that of its field.
        is_of_any_dimension = table.chapter == "fields" and key.name == "minimum"
        value = "a quantity" if is_of_any_dimension else key.kind.describe()
        lines.append(f"| `{key.name}` | {value} | {default_text(key)} | {key.description} |")
    return "\n".join(lines)


def default_text(key: Key) -> str:
    """What stands in a key's column `default`."""
    if key.required:
        return "required"
    if key.default_in_words or key.default in (None, {}):
        return key.default_in_words
    return f"`{json.dumps(key.default)}`"


def unit_rows() -> str:
    """A row for each dimension, with the first spelling of each of its units."""
    dimension_names = OTHER_DIMENSIONS | {dimension.powers: dimension.name for dimension in units.DIMENSIONS}
    lines = []
    for powers, factor_of_spellings in units.UNITS.items():
        names = ", ".join(f"`{spellings.split()[0]}`" for spellings in factor_of_spellings)
        lines.append(f"| {dimension_names[powers]} | {names} |")
    return "\n".join(lines)


FILES = {"case.schema.json": schema, "case-file.md": page}

if __name__ == "__main__":
    DOCS.mkdir(exist_ok=True)
    for name, make in FILES.items():
        (DOCS / name).write_text(make(), encoding="utf-8")
