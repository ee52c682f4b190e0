"""Run a study's tasks on local cores or a Dask cluster, and resume where it stopped."""

from bayes_herring.studies.runner.tasks import STORE, Outcome, Runner, task_seed

__all__ = ["STORE", "Outcome", "Runner", "task_seed"]
