"""The validated TOML configuration."""
