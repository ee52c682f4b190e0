"""The files of the Prince William Sound and Sitka Sound assessments."""
