"""Feeds the readers files that are respelt or damaged at random.

A respelt file must give the clean file's result. So must a text file that has lost its end, unless it is refused. Any
other damage may be read or refused, but must not raise anything else, take over 5 s, or give a value that is not
finite. Failing files are kept, and the exit status is 1.
"""

import re
import resource
import shutil
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path
from random import Random
from typing import NamedTuple

import h5py
import meshio
import numpy as np

from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.read import GridRequest, read_permeability
from hmmpetsc.readers.meshes.read import read_mesh
from hmmpetsc.readers.saturation_tables import read_capillary_pressure, read_relative_permeability
from run.studies.console import argument_parser
from run.testbed.paths import ROOT

MOST_SECONDS = 5
MEMORY_CAP = 2 * 10**9
"""In bytes."""
FAILED = "FAILED"
"""How the name of every bad outcome begins."""
MESHES = ROOT / "tests/fixtures/meshes"
TEXTS = {
    "deck.grdecl": "RUNSPEC\nDIMENS\n2 2 2 /\nFIELD\nGRID\nDX\n8*2 /\nDYV\n1 2 /\nDZ\n4*1 4*3 /\nTOPS\n4*9 /\n"
    "ACTNUM\n7*1 0 /\nPORO\n8*0.2 /\nMINPV\n0.01 /\nPINCH\n/\nPERMX\n1.5 2 3*4 5e2 6 -999 /\nCOPY\nPERMX PERMY /\n/\n"
    "BOX\n1 1 1 2 1 1 /\nPERMY\n7 8 /\nENDBOX\nOPERATE\nPERMZ 6* MULTA PERMX 2 1 /\n/\nEQUALS\nNTG 0.5 2 2 /\n/\n",
    "corners.grdecl": "SPECGRID\n1 1 2 1 F /\nGRIDUNIT\n'FEET' /\nCOORD\n0 0 0 0 0 1 1 0 0 1 0 1\n"
    "0 1 0 0 1 1 1 1 0 1 1 1 /\nZCORN\n4*0 8*0.5 4*1 /\nPERMX\n1.5 2 /\n",
    "table.inc": "SWOF\n0.2 0 1 3\n0.4 1* 0.5 2\n0.6 0.5 0.1 1*\n0.8 0.75 0 0 /\n",
    "table.csv": "Sw,krw,krn,Pc\n0.2,0,1,3.5\n0.4,0.25,0.5,2\n0.8,0.75,0,-1\n",
    "block.csv": "1.5,2,3e-2\n4,5.25,6\n",
    "located.csv": "x,y,k\n0.5,-1,3\n1.5,-1,4.5\n0.5,1,5\n1.5,1,6\n",
}
TROUBLESOME_WORDS = b"""
    / * 0* 9* 1e999 nan -1 0 -- ' " , ; . % 99999999999 2000000000*1 BOX COPY INCLUDE END PERMX SWOF TITLE SKIP
    $Nodes $EndNodes *NODE < > \xff \x00 \xc2\xb2 \xc2\xb2* 1e-320 1e308 sep=" #
""".split()
CSV_STYLES = [(",", "."), (", ", "."), (";", ","), ("\t", ","), ("\t", "."), ("  ", ".")]
"""Separators, each with its decimal mark."""


class Hang(BaseException):
    """A read took too long. It is no Exception, so that a reader cannot take it for a fault of the file."""


class Sample(NamedTuple):
    """A clean file, and what is read from it."""

    content: bytes
    numbers: np.ndarray


def write_samples(folder: Path) -> dict[str, Sample]:
    """A small file in each format, by its name."""
    for name, text in TEXTS.items():
        (folder / name).write_text(text)

    values = np.arange(1.0, 25).reshape(2, 3, 4)
    np.save(folder / "rock.npy", values)
    np.savez_compressed(folder / "rock.npz", kx=values, kz=values)
    with h5py.File(folder / "rock.h5", "w") as file:
        file["k"] = values

    for path in MESHES.glob("two_groups_*.msh"):
        shutil.copy(path, folder)
    mesh = read_mesh(MESHES / "two_groups_41_text.msh")
    points_in_3d = np.pad(mesh.points, ((0, 0), (0, 1)))
    for suffix in ("vtu", "vtk", "mesh", "inp"):
        meshio.write_points_cells(folder / f"mesh.{suffix}", points_in_3d, {"triangle": mesh.cells})
    meshio.write_points_cells(folder / "mesh.xdmf", points_in_3d, {"triangle": mesh.cells}, data_format="XML")
    return {path.name: Sample(path.read_bytes(), read_numbers(path)) for path in folder.iterdir()}


def read_numbers(path: Path) -> np.ndarray:
    """All that the file's reader gives, as one flat array."""
    if path.stem == "table":
        curves = read_relative_permeability(path)
        capillary = read_capillary_pressure(path, 1, 1.0)
        parts = [curves.saturation, curves.wetting, curves.nonwetting, capillary.pressure]
    elif path.stem.startswith(("mesh", "two_groups")):
        mesh = read_mesh(path)
        parts = [mesh.points, mesh.cells, mesh.spacing]
    else:
        tensor = read_permeability(GridRequest(path, scale=1.0), None, None).tensor
        parts = [*tensor.edges, *(getattr(part, "values", 0.0) for part in tensor.parts)]
    return np.concatenate([np.ravel(part) for part in parts])


def respelt(name: str, text: str, random: Random) -> bytes:
    """The same content in another spelling, case, line ending and encoding."""
    if name.endswith(".csv"):
        text = respelt_csv(text, random)
    else:
        text = respelt_deck(text, random)
    text = random.choice([text, text.lower()])
    text = text.replace("\n", random.choice(["\n", "\r\n", "\r"]))
    return text.encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]))


def respelt_csv(text: str, random: Random) -> str:
    separator, decimal_mark = random.choice(CSV_STYLES)
    text = text.translate({ord(","): separator, ord("."): decimal_mark})
    line_ends = ["\n", "\n\n", f"\n{separator * 2}\n", "\n# a note\n"]
    text = re.sub("\n", lambda _: random.choice(line_ends), text)
    title = random.choice(["", "Core 7\n", "2019 survey, well A\n\n"])
    return title + text


def respelt_deck(text: str, random: Random) -> str:
    def repeat(match):
        count, value = match.groups()
        return random.choice([match[0], " ".join([value] * int(count))])

    def number(match):
        return random.choice([match[0], f"{match[0]}D+00", f"+{match[0]}0"])

    def any_of(*spellings):
        return lambda _: random.choice(spellings)

    text = re.sub(r"(\d)\*([\d.]+)", repeat, text)
    text = re.sub(r"\d\.\d+", number, text)
    text = re.sub(" /", any_of(" /", "/", "\n/", " / 1 more / text"), text)
    text = re.sub(" ", any_of(" ", "\t", "   "), text)
    return re.sub("\n", any_of("\n", "\n\n  ", " -- it's 1/2\n", "\n--PERMX\n"), text)


def damaged(content: bytes, random: Random) -> bytes:
    """With up to four places where bytes are inserted, removed or replaced."""
    for _ in range(random.choice([1, 1, 2, 4])):
        start = random.randrange(len(content) + 1)
        word = random.choice(TROUBLESOME_WORDS)
        repetition = content[start : start + 30]
        insertion = random.choice(
            [b"", word, b" " + word + b" ", b"\n" + word + b"\n", random.randbytes(1), repetition]
        )
        stop = start + random.choice([0, 1, len(insertion), 12])
        content = content[:start] + insertion + content[stop:]
    return content


def changes_for(name: str) -> list[str]:
    """What may be done to a file. Damage comes most often."""
    changes = ["damaged"] * 4
    if name in TEXTS:
        changes.append("respelt")
    # A CSV file, an Abaqus file or a deck that ends early at the right place is simply another valid file.
    if name != "deck.grdecl" and not name.endswith((".csv", ".inp")):
        changes.append("cut")
    return changes


def trial(path: Path, sample: Sample, random: Random) -> str:
    """Write a changed sample to the path, read it, and return the name of the outcome."""
    change = random.choice(changes_for(path.name))
    if change == "respelt":
        path.write_bytes(respelt(path.name, sample.content.decode(), random))
    elif change == "cut":
        path.write_bytes(sample.content[: random.randrange(len(sample.content))])
    else:
        path.write_bytes(damaged(sample.content, random))

    signal.alarm(MOST_SECONDS)
    try:
        numbers = read_numbers(path)
    except InputError as error:
        if change == "respelt":
            return f"{FAILED}: respelt, but {error}"
        return f"{change}, refused"
    except (Exception, Hang):
        last_lines = traceback.format_exc().splitlines(keepends=True)[-5:]
        return f"{FAILED}: {''.join(last_lines)}"
    finally:
        signal.alarm(0)

    is_allowed = change == "damaged" or np.array_equal(numbers, sample.numbers)
    if is_allowed and np.isfinite(numbers).all():
        return f"{change}, read"
    return f"{FAILED}: {change}, and misread"


def fuzz(folder: Path, seconds: float, random: Random) -> int:
    """Run trials for so long, print their outcomes, and return the number of failures."""
    samples = write_samples(folder)
    outcomes = Counter[str]()
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        name = random.choice(sorted(samples))
        outcome = trial(folder / name, samples[name], random)
        if outcome.startswith(FAILED) and outcome not in outcomes:
            kept = shutil.copy(folder / name, tempfile.mkdtemp(prefix="fuzz-readers-"))
            print(kept, outcome, flush=True)
        outcomes[outcome] += 1

    failures = 0
    for outcome, count in sorted(outcomes.items()):
        if outcome.startswith(FAILED):
            failures += count
        else:
            print(f"{count:8,}  {outcome}")
    print(f"{outcomes.total():8,}  files of {len(samples)} kinds, {failures} failures")
    return failures


def interrupt(*_: object) -> None:
    raise Hang


def main() -> int:
    parser = argument_parser(__doc__)
    parser.add_argument("seconds", nargs="?", type=float, default=120)
    parser.add_argument("seed", nargs="?", type=int, default=0)
    arguments = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    signal.signal(signal.SIGALRM, interrupt)
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as scratch:
        failures = fuzz(Path(scratch), arguments.seconds, Random(arguments.seed))
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
