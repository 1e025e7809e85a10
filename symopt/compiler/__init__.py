"""From a checked problem to an objective: stages, sweeps and Hessian assembly."""
