"""Writes docs/case.schema.json and docs/case-file.md from the definition of the case file."""

import json
from pathlib import Path

from hmmpetsc.case import limits
from hmmpetsc.case.containers import REQUIRED, Key, Table, tables
from hmmpetsc.case.definition import CASE
from hmmpetsc.case.kinds import Schema
from hmmpetsc.core import units
from hmmpetsc.model import expression

DOCS = Path(__file__).resolve().parent.parent / "docs"
OTHER_DIMENSIONS = {(0, 1, 0): "mass", (1, 1, -2): "force", (3, 0, 0): "volume"}

PAGE = """# The case file

A case is a TOML file. `hmmpetsc init NAME` copies a commented one, and `hmmpetsc check CASE.toml` lists every problem
or describes the case. Each run writes the case, with its defaults filled in, as `case.toml`. For completion in an
editor, point it to [case.schema.json](case.schema.json). `run/make_case_reference.py` writes the schema and this page.

- A **quantity** is a string with a [unit](#units), such as `"20 day"`, or a bare number in SI. An implausible value
  draws a warning, and so does a setting that has no effect. An unknown key is refused.
- A **path** starts at the case file. The last axis points up.
- A **schedule** is a list of `[time, value]` rows, such as `[["0 day", "50 bbl/day"], ["300 day", 0]]`. The first time
  is 0, and each value holds until the next time.
- `--set KEY=VALUE` changes a key: `--set time.end="300 day"`, `--set mesh.cells=[12,44]`. The value is TOML, else a
  string, and a path starts at the working directory. Entries of a list count from 0, as in `well.0.rate`, here and in
  messages. A well's name may stand for its index, and the index after the last adds an entry.
- A restart needs the same mesh, rock, `multiscale` (but for `cache`), `solver.scheme`, `estimator.enabled` and
  `adapt.refiner`. Their content counts, not their paths.

## Tables

{tables}

## Fields

A field is a quantity, or one of the tables below. For permeability, a list of d fields is a diagonal tensor, and d
lists of d fields are a full one. Rock that is constant within each region needs no cell problem.

```toml
porosity = {{ formula = "0.2 + 0.05 * sin(x / 30)" }}
permeability = [{{ file = "kx.npy", unit = "mD" }}, "5 mD"]
```

A grid is checked in full. A formula is checked in up to 4,096 cells, and refused later if it has no finite value at a
point that the run needs.

{fields}

## Formulas

| part | spelling |
|---|---|
| variables | `x`, `y`, `z` in metres; `t` in seconds, for boundaries and sources; `X`, `Y`, `Z` with `period` |
| constants | `pi`, `e`, `true`, `false` |
| arithmetic | `+`, `-`, `*`, `/`, `//`, `%`, and `**` or `^` for a power |
| conditions | `<`, `<=`, `>`, `>=`, `==`, `!=`, chained as in `1 < x < 4`; `and`, `or`, `not`. They give 1 or 0 |
| functions | {functions} |

`log` is the natural logarithm, angles are in radians, and `where(condition, a, b)` chooses. A formula is parsed, and
never run as Python.

## Curves

The models take s = (S − S_wr) / (1 − S_wr − S_nr).

{curves}

## Units

Multiply with a space, `*` or `.`, and divide with `/` or `per`. All that follows a slash divides. A power is written
`m^3`, `m3`, `m³` or `m-3`. Plurals and any capitalisation are accepted, except where it tells milli from mega.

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

A run also refuses a box whose vertices, at 1 kB each, cannot fit in the memory of its ranks.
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
    ("cells up to which `check`, and not only a run, finds empty selections and dead wells", limits.SURVEYED_CELLS),
    ("characters in a formula", expression.MAX_LENGTH),
    ("levels of nesting in a formula", expression.MAX_NESTING),
    ("characters in a quantity", units.MAX_LENGTH),
    ("magnitude of a quantity in SI", limits.MAGNITUDE),
)


def schema() -> str:
    shared: Schema = {}
    body = CASE.schema(shared)
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": CASE.title}
    return json.dumps(head | body | {"definitions": shared}, ensure_ascii=False, indent=1) + "\n"


def default(key: Key) -> str:
    if key.default is REQUIRED:
        return "required"
    return key.otherwise if key.default in (None, {}) else f"`{json.dumps(key.default)}`"


def section(table: Table) -> str:
    is_general = "field" in table.title
    rows = []
    for key in table.keys:
        kind = "a quantity" if is_general and key.name == "minimum" else key.kind.describe()
        rows.append(f"| `{key.name}` | {kind} | {default(key)} | {key.doc} |")
    head = [f"### {table.title}", "", *([table.doc, ""] if table.doc else [])]
    return "\n".join([*head, "| key | value | default | meaning |", "|---|---|---|---|", *rows])


def page() -> str:
    titled = {table.title: table for table in tables(CASE)}
    del titled[CASE.title]
    overview = ["| table | | holds |", "|---|---|---|"]
    overview += [f"| `{key.name}` | {'required' * (key.default is REQUIRED)} | {key.doc} |" for key in CASE.keys]
    groups: dict[str, list[str]] = {"tables": ["\n".join(overview)], "fields": [], "curves": []}
    for title, table in titled.items():
        groups["tables" if title.startswith("[") else "fields" if "field" in title else "curves"].append(section(table))
    names = OTHER_DIMENSIONS | {dimension.powers: dimension.name for dimension in units.DIMENSIONS}
    spellings = {powers: ", ".join(f"`{n.split()[0]}`" for n in table) for powers, table in units.UNITS.items()}
    return PAGE.format(
        **{name: "\n\n".join(parts) for name, parts in groups.items()},
        functions=", ".join(f"`{name}`" for name in expression.FUNCTIONS),
        units="\n".join(f"| {names[powers]} | {text} |" for powers, text in spellings.items()),
        limits="\n".join(f"| {what} | {limit:,} |" for what, limit in LIMITS),
    )


FILES = {"case.schema.json": schema, "case-file.md": page}

if __name__ == "__main__":
    DOCS.mkdir(exist_ok=True)
    for name, make in FILES.items():
        (DOCS / name).write_text(make(), encoding="utf-8")
