"""What surrounds a run and steers Lightning and W&B. It belongs to whoever calls emgnet, so is put back."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

job_number = ContextVar("job_number", default=0)
"""This job's place among those that run side by side."""


@contextmanager
def as_job(number: int) -> Iterator[None]:
    token = job_number.set(number)
    try:
        yield
    finally:
        job_number.reset(token)


@contextmanager
def restored(*names: str) -> Iterator[None]:
    """Put these variables back as they were."""
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
