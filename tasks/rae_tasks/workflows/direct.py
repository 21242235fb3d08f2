"""A pair's whole pipeline without a scheduler. Within `in_memory()`, it writes no stage file either."""

from collections.abc import Iterator

from rae_tasks.execution.evaluate import evaluate
from rae_tasks.outputs.stage_outputs import StageOutputs, final_stages
from rae_tasks.planning.job import Job
from rae_tasks.stages.heights import height_stages
from rae_tasks.workflows.attempts import Attempts


def jobs_in_turn(attempts: Attempts) -> Iterator[Job]:
    """Each job whose stages must be complete before the next is asked for. The last is the one to publish."""
    job = attempts.first
    while True:
        yield job
        due = attempts.current()
        if due == job and all(task.complete() for task in final_stages(job).values()):  # else a file was pruned
            return
        job = due


def run_stages(attempts: Attempts) -> Job:
    """Run those of every attempt that the pair needs, and give the best one's job."""
    for job in jobs_in_turn(attempts):
        evaluate(final_stages(job).values())
    evaluate(height_stages(job))
    return job


def run_attempts(attempts: Attempts) -> StageOutputs:
    """The same for two rasters, with the best attempt's stages loaded."""
    return StageOutputs.load(run_stages(attempts))
