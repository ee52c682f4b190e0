"""The data file of ASAP3."""
