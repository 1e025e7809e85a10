"""The statistics of a fit."""
