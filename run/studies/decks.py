"""Reads generated Eclipse decks with hmmpetsc and with OPM's parser, and compares the rock and the curves.

Compared are each cell's volume, depth, porosity, permeability and other arrays, and each table. A deck on which the two
disagree is shrunk and printed, and the exit status is 1.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

from run.studies.console import argument_parser, print_table
from run.testbed.deck_judge import AGREE, DISAGREE, judge, shrunk
from run.testbed.deck_maker import make_deck

MOST_SHOWN = 3
"""Of the disagreements, and of each other outcome's messages."""


def main() -> int:
    parser = argument_parser(__doc__)
    parser.add_argument("count", type=int, nargs="?", default=3000, help="the number of decks")
    parser.add_argument("first_seed", type=int, nargs="?", default=0)
    arguments = parser.parse_args()

    counts: Counter[str] = Counter()
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.count):
        with tempfile.TemporaryDirectory() as name:
            deck = make_deck(seed)
            verdict = judge(deck, Path(name))
            counts[verdict.outcome] += 1
            if verdict.outcome == AGREE or counts[verdict.outcome] > MOST_SHOWN:
                continue
            if verdict.outcome == DISAGREE:
                deck = shrunk(deck, Path(name))
                verdict = judge(deck, Path(name))
                print(deck.text)
            print(f"seed {seed}: {verdict.outcome}: {verdict.detail}")
    print_table(f"{arguments.count:,} decks", ["outcome", "decks"], counts.most_common())
    return int(DISAGREE in counts)


if __name__ == "__main__":
    sys.exit(main())
