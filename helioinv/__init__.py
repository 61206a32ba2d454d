"""Flows and sound speed inside the Sun from the coupling of its normal modes."""

__version__ = "0.1.0"
