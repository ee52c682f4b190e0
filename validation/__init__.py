"""The long checks behind docs/validation.md. Run them with `python -m validation`."""
