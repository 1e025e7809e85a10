"""Many solves of one model: from many starts, or for many sets of parameters."""
