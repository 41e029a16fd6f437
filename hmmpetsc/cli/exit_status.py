"""The exit statuses of a command. Batch scripts rely on them."""

SUCCESS = 0
OTHER_FAILURE = 1
"""A fault in the program, or a lack of memory."""
BAD_INPUT = 2
"""The same as argparse gives for a bad flag."""
SOLVER_FAILED = 3
STOPPED = 75
"""The run ended early with a checkpoint, and can go on. By the Unix convention, 75 asks to try again later."""
INTERRUPTED = 130
"""What a shell gives for a program that Ctrl-C has ended."""
TERMINATED = 143
"""Likewise for SIGTERM."""
