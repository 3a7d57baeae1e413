"""The files that a job reads, which no command may replace."""

from pathlib import Path

from barymesh.job.load import Job


def files_read(job: Job) -> list[Path]:
    """The job file, and every file that it names."""
    return [job.path, *(path for k in range(len(job.names)) for path in job.files(k).values())]
