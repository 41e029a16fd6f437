"""The time loop at the fine scale: on the rock's own cells, with a pressure that may lag.

loop     the steps, and what a checkpoint gets
output   what a field file gets
"""
