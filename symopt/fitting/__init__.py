"""The starts and the statistics of a fit."""
