"""The files of a run: fields, tables, the summary and checkpoints."""
