"""The 3D-Var: observations, cost function and minimisers."""
