"""The driver of the stages."""
