"""Integrating differential equations, with the first and second derivatives of the steps taken.

It sees a system only as compiled rates, and a schedule of what to set, add and read at which times. `passes.py` and
all that it calls are in the subset of Python that `jit/subset.py` describes.
"""
