"""The default method: a choice made from the model's structure, and changed when it does not work out."""

from symopt.engines.auto.strategy import Auto, describe_choice

__all__ = ["Auto", "describe_choice"]
