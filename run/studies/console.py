"""The command line of a study, and the tables that it prints."""

import argparse
from collections.abc import Callable, Iterable, Sequence


def argument_parser(description: str, **options) -> argparse.ArgumentParser:
    """A parser whose help keeps the line breaks of a study's docstring."""
    formatter = argparse.RawDescriptionHelpFormatter
    return argparse.ArgumentParser(description=description, formatter_class=formatter, **options)


def chosen_parts(description: str, parts: Sequence[Callable]) -> list[Callable]:
    """The functions that the command line names, or else all of them."""
    by_name = {part.__name__: part for part in parts}
    parser = argument_parser(description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(by_name)}; all by default")
    names = parser.parse_args().parts or list(by_name)
    for name in names:
        if name not in by_name:
            parser.error(f"no part is named {name}")
    return [by_name[name] for name in names]


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence]) -> None:
    """Print a table in Markdown, each row as soon as it comes."""
    print(f"\n{title}\n")
    _print_row(header)
    _print_row(["---"] * len(header))
    for row in rows:
        _print_row(row)


def _print_row(row: Sequence) -> None:
    texts = [f"{entry:.3g}" if isinstance(entry, float) else str(entry) for entry in row]
    print(f"| {' | '.join(texts)} |", flush=True)
