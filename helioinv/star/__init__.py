"""The background model and its eigenmodes."""
