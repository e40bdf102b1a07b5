"""Accuracy studies: random samples, error statistics and plots."""

from jaxprice.studies.study import Study, run_study

__all__ = ["Study", "run_study"]
