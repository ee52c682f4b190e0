"""The ICES (Lowestoft) files that XSA, ICA and SAM read."""
