"""Which code runs which job. It is imported only then, so that a run loads no more than it needs."""

from __future__ import annotations

from typing import Any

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
        from .report.verdict import validation_verdict

        summary = validate(job, workspace, staging)
        workspace.feedback.info(" ".join(validation_verdict(summary["scores"])))
        return summary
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
