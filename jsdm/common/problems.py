"""Gather problems from independent steps, so that the user sees them all at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from jsdm.errors import InputError


class Problems:
    """The input problems met so far."""

    def __init__(self) -> None:
        self.found: list[str] = []

    @contextmanager
    def collect(self) -> Iterator[None]:
        """Run a step, and keep its problems instead of raising them."""
        try:
            yield
        except InputError as error:
            self.found += error.problems

    def raise_any(self) -> None:
        """Raise one error that holds every problem, if there is any."""
        if self.found:
            raise InputError(*dict.fromkeys(self.found))
