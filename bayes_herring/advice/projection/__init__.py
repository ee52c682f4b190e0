"""The years after the data, by the annual step of the model that was fitted."""
