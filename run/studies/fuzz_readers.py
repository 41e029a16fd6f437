"""Feed the readers files that are respelt or damaged at random.

    .venv/bin/python run/studies/fuzz_readers.py [SECONDS] [SEED]

A respelt file must give the clean file's result. So must a text file that has lost its end, unless it is refused. Any
other damage may be read or refused, but must not raise anything else, take over 5 s, or give a value that is not
finite. Failing files are kept, and the exit status is 1.
"""

import random
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import h5py
import meshio
import numpy as np

from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.read import GridRequest, read_permeability
from hmmpetsc.readers.meshes.read import read_mesh
from hmmpetsc.readers.saturation_tables import read_capillary_pressure, read_relative_permeability

MESHES = Path(__file__).resolve().parents[2] / "tests/fixtures/meshes"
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
WORDS = b"""/ * 0* 9* 1e999 nan -1 0 -- ' " , ; . % 99999999999 2000000000*1 BOX COPY INCLUDE END PERMX SWOF TITLE SKIP
    $Nodes $EndNodes *NODE < > \xff \x00 \xc2\xb2 \xc2\xb2* 1e-320 1e308 sep=" #""".split()


class Hang(BaseException):
    pass


def samples(folder: Path) -> dict[str, bytes]:
    for name, text in TEXTS.items():
        (folder / name).write_text(text)
    values = np.arange(1.0, 25).reshape(2, 3, 4)
    np.save(folder / "rock.npy", values)
    np.savez_compressed(folder / "rock.npz", kx=values, kz=values)
    with h5py.File(folder / "rock.h5", "w") as file:
        file["k"] = values
    mesh = read_mesh(MESHES / "two_groups_41_text.msh")
    points = np.pad(mesh.points, ((0, 0), (0, 1)))
    for name in ("vtu", "vtk", "mesh", "inp"):
        meshio.write_points_cells(folder / f"mesh.{name}", points, {"triangle": mesh.cells})
    meshio.write_points_cells(folder / "mesh.xdmf", points, {"triangle": mesh.cells}, data_format="XML")
    return {path.name: path.read_bytes() for path in [*folder.iterdir(), *MESHES.glob("two_groups_*.msh")]}


def result(path: Path) -> np.ndarray:
    if path.stem == "table":
        curves = read_relative_permeability(path)
        parts = [curves.saturation, curves.wetting, curves.nonwetting, read_capillary_pressure(path, 1, 1.0).pressure]
    elif path.stem.startswith(("mesh", "two_groups")):
        mesh = read_mesh(path)
        parts = [mesh.points, mesh.cells, mesh.spacing]
    else:
        tensor = read_permeability(GridRequest(path, scale=1.0), None, None).tensor
        parts = [*tensor.edges, *(getattr(part, "values", 0.0) for part in tensor.parts)]
    return np.concatenate([np.ravel(part) for part in parts])


def respelt(name: str, text: str, dice: random.Random) -> bytes:
    if name.endswith(".csv"):
        separator, mark = dice.choice([(",", "."), (", ", "."), (";", ","), ("\t", ","), ("\t", "."), ("  ", ".")])
        text = text.translate({ord(","): separator, ord("."): mark})
        text = re.sub("\n", lambda _: dice.choice(["\n", "\n\n", f"\n{separator * 2}\n", "\n# a note\n"]), text)
        text = dice.choice(["", "Core 7\n", "2019 survey, well A\n\n"]) + text
    else:
        text = re.sub(r"(\d)\*([\d.]+)", lambda m: dice.choice([m[0], " ".join([m[2]] * int(m[1]))]), text)
        text = re.sub(r"\d\.\d+", lambda m: dice.choice([m[0], f"{m[0]}D+00", f"+{m[0]}0"]), text)
        text = re.sub(" /", lambda _: dice.choice([" /", "/", "\n/", " / 1 more / text"]), text)
        text = re.sub(" ", lambda _: dice.choice([" ", "\t", "   "]), text)
        text = re.sub("\n", lambda _: dice.choice(["\n", "\n\n  ", " -- it's 1/2\n", "\n--PERMX\n"]), text)
    text = dice.choice([text, text.lower()]).replace("\n", dice.choice(["\n", "\r\n", "\r"]))
    return text.encode(dice.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]))


def damaged(data: bytes, dice: random.Random) -> bytes:
    for _ in range(dice.choice([1, 1, 2, 4])):
        start = dice.randrange(len(data) + 1)
        word = dice.choice(WORDS)
        filling = dice.choice(
            [b"", word, b" " + word + b" ", b"\n" + word + b"\n", dice.randbytes(1), data[start:][:30]]
        )
        data = data[:start] + filling + data[start + dice.choice([0, 1, len(filling), 12]) :]
    return data


def trial(path: Path, clean: bytes, expected: np.ndarray, dice: random.Random) -> str:
    """The outcome's name. A failure's begins with FAILED."""
    kind = dice.choice(["damaged"] * 4 + ["respelt"] * (path.name in TEXTS) + ["cut"] * _marks_its_end(path.name))
    if kind == "respelt":
        path.write_bytes(respelt(path.name, clean.decode(), dice))
    else:
        path.write_bytes(clean[: dice.randrange(len(clean))] if kind == "cut" else damaged(clean, dice))
    signal.alarm(5)
    try:
        found = result(path)
    except InputError as error:
        return f"FAILED: respelt, but {error}" if kind == "respelt" else f"{kind}, refused"
    except (Exception, Hang):
        return "FAILED: " + "".join(traceback.format_exc().splitlines(True)[-5:])
    finally:
        signal.alarm(0)
    if not np.isfinite(found).all() or (kind != "damaged" and not np.array_equal(found, expected)):
        return f"FAILED: {kind}, and misread"
    return f"{kind}, read"


def _marks_its_end(name: str) -> bool:
    """A CSV file, an Abaqus file or a deck that ends early at the right place is simply another valid file."""
    return name != "deck.grdecl" and not name.endswith((".csv", ".inp"))


def interrupt(*_: object) -> None:
    raise Hang


def main(seconds: int = 120, seed: int = 0) -> int:
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
    signal.signal(signal.SIGALRM, interrupt)
    warnings.simplefilter("error", RuntimeWarning)
    dice, outcomes, end = random.Random(seed), Counter[str](), time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as scratch:
        files = samples(folder := Path(scratch))
        expected = {}
        for name, data in files.items():
            (folder / name).write_bytes(data)
            expected[name] = result(folder / name)
        while time.monotonic() < end:
            name = dice.choice(sorted(files))
            outcome = trial(folder / name, files[name], expected[name], dice)
            if outcome.startswith("FAILED") and outcome not in outcomes:
                kept = Path(tempfile.mkdtemp(prefix="fuzz-readers-")) / name
                kept.write_bytes((folder / name).read_bytes())
                print(kept, outcome, flush=True)
            outcomes[outcome] += 1
    failures = sum(count for outcome, count in outcomes.items() if outcome.startswith("FAILED"))
    for outcome, count in sorted(outcomes.items()):
        if not outcome.startswith("FAILED"):
            print(f"{count:8,}  {outcome}")
    print(f"{outcomes.total():8,}  files of {len(files)} kinds, {failures} failures")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
