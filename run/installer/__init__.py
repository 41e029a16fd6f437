"""Makes `.venv` in a checkout. It uses the standard library alone, and runs on Python 3.8 or later."""
