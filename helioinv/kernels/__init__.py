"""Sensitivity kernels for flows and sound speed."""
