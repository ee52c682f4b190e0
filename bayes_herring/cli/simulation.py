"""The command for simulation testing."""
