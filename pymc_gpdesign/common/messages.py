"""The package's log, in which a call says each thing once."""

import functools
import logging
from collections.abc import Callable
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

log = logging.getLogger("pymc_gpdesign")


def show_by_default() -> None:
    """Show the messages, as PyMC does, unless the application has set up logging itself."""
    if logging.root.handlers or log.handlers:
        return
    handler = logging.StreamHandler()
    # If the application sets up logging later, its own handlers show them.
    handler.addFilter(lambda record: not (log.propagate and logging.root.handlers))
    log.setLevel(logging.INFO)
    log.addHandler(handler)


def logs_each_message_once(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate an entry point, so that no thread repeats a message while it runs.

    The same step may be taken for each scenario, size or data set.
    """

    @functools.wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        first_records: dict[str, logging.LogRecord] = {}

        def is_new(record: logging.LogRecord) -> bool:
            return first_records.setdefault(record.getMessage(), record) is record

        log.addFilter(is_new)
        try:
            return function(*arguments, **options)
        finally:
            log.removeFilter(is_new)

    return call
