"""The mode, the metric and NUTS, from a PyMC model to a DataTree of draws."""
