"""Models from `build` that a user has changed in PyMC.

The model is built again as the reference. `changes` finds how the two differ, `interventions` says
which of those differences leave a coherent assessment, and `adopt` moves the reference's
declarations over to the user's model, by variable name. Importing these imports PyMC.
"""
