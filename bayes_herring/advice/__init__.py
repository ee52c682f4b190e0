"""Reference points, forecasts, harvest rules and decision tables, from a fit's draws."""
