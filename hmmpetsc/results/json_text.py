"""JSON, as the summary and the checkpoints hold it."""

import json


def to_json(value: object, indent: int | None = None) -> str:
    """Return the JSON text of a value that may hold NumPy numbers and arrays."""
    return json.dumps(value, indent=indent, default=lambda item: item.tolist())
