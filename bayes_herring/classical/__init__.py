"""Methods without a posterior."""
