"""Trust-region Newton and Levenberg-Marquardt steps, in variables scaled by the curvature."""
