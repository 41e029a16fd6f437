"""The failures that a user is meant to see."""


class InputError(ValueError):
    """Bad input. Each problem names the file, the key or line, and the remedy."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class SolverError(RuntimeError):
    """A solve failed for good. The message gives the reason and the place."""
