"""Radial bases, regularised least squares, SOLA and resolution."""
