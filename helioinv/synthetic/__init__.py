"""Test flows, and the modes integrated in time. Shares no code with H or the estimator."""
