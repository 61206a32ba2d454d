"""Spectra, the H model, leakage, the estimator and its noise."""
