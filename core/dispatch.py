"""Which code runs which job. It is imported only then, so that a run loads no more than it needs."""

from __future__ import annotations

from contextlib import ExitStack
from functools import partial
from typing import Any

from .execution.feedback import Feedback
from .execution.workspace import Workspace
from .job.opendata import OpenData
from .job.options import Job
from .job.shared import Disaggregation
from .job.tools import ApplyModel, Covariates, ExampleData, Validate
from .job.transfer import Transfer
from .outputs.staging import Staging


def dispatch(job: Job, workspace: Workspace, staging: Staging) -> dict[str, Any]:
    if isinstance(job, ExampleData):
        from .example import create_example

        return create_example(job, staging)
    if isinstance(job, Validate):
        from .evaluation.validate import validate

        return validate(job, workspace, staging, partial(_run_quietly, workspace))
    if isinstance(job, Transfer):
        from .transfer.run import transfer

        return transfer(job, workspace, staging)
    if isinstance(job, Covariates):
        from .covariates import write_covariates

        return write_covariates(job, workspace, staging)
    if isinstance(job, OpenData):
        from .download import write_open_data

        return write_open_data(job, workspace, staging)
    from . import pipeline

    if isinstance(job, ApplyModel):
        return pipeline.apply_model(job, workspace, staging)
    if isinstance(job, Disaggregation):
        return pipeline.disaggregate(job, workspace, staging)
    raise TypeError(f"no way to run {job.algorithm}")


def _run_quietly(outer: Workspace, job: Job) -> None:
    """Within another job. Only its temporary folders are told of, for the parent to remove if the engine is killed."""
    feedback = Feedback(lambda event: outer.feedback.emit(event) if event["event"] == "temporary" else None)
    with ExitStack() as stack:
        staging = Staging(job, [], stack, feedback)
        dispatch(job, Workspace(stack, feedback, outer.budget), staging)
        staging.commit()
