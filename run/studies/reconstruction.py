"""The errors of the coarse and of the reconstructed flow against a run that resolves the rock.

It needs the cases and the SPE10 layers in HMMPETSC_DATA, by default ../shared.
"""

from run.studies.console import argument_parser, print_table
from run.testbed.reconstruction import Comparison, flow_errors, spe10, two_scale

HEADER = ["case", "velocity, coarse", "fine", "away from wells, coarse", "fine", "pressure, coarse", "fine"]


def quick_cases() -> dict[str, Comparison]:
    return {"two_scale, 8 periods": two_scale(8, 50), "SPE10 layer 1": spe10(1, "1 h")}


def full_cases() -> dict[str, Comparison]:
    return {
        "two_scale, 16 periods, 200 s": two_scale(16, 200),
        "SPE10 layer 1, 1 h": spe10(1, "1 h"),
        "SPE10 layer 1, 200 days": spe10(1, "200 day"),
        "SPE10 layer 1, 1 h, 12 × 44 cells": spe10(1, "1 h", (12, 44)),
        "SPE10 layer 85, 1 h": spe10(85, "1 h"),
        "SPE10 layer 85, 1 h, 12 × 44 cells": spe10(85, "1 h", (12, 44)),
    }


def table_row(name: str, comparison: Comparison) -> list[str]:
    row = [name]
    for errors in flow_errors(comparison):
        row += [f"{100 * errors.coarse:.3g} %", f"{100 * errors.reconstructed:.3g} %"]
    return row


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--quick", action="store_true", help="two short cases")
    cases = quick_cases() if parser.parse_args().quick else full_cases()
    rows = (table_row(name, comparison) for name, comparison in cases.items())
    print_table("Relative errors against the resolved run", HEADER, rows)


if __name__ == "__main__":
    main()
