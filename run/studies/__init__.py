"""The long measurements behind the manual's figures. From the checkout, run one as `python -m run.studies.NAME`.

Each takes `--help`. `console`, `plots`, `peers` and the probes serve the others.
"""
