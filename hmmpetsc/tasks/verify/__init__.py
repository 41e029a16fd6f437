"""Measuring the error of a finished run's production, by comparing it with a better run: its check.

In the order in which to read them:

    folder       runs the check into a subfolder of the results, and adds the outcome to their summary and report
    plan         which run the check is, and about what it costs
    comparison   the errors
"""
