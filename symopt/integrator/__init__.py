"""Integrating differential equations, with the first and second derivatives of the steps taken.

It sees a system only as compiled rates, and a schedule of what to set, add and read at which times. `integration.py`
and `schedule.py` are plain Python, and the rest is in the subset that `backends/subset.py` describes.
"""
