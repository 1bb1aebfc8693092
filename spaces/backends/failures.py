"""The one place where an outside library's exception becomes one of vqep's errors."""

from collections.abc import Iterator
from contextlib import contextmanager

from spaces.numerics.errors import Error


@contextmanager
def failing_as(kind: type[Error], failure: str) -> Iterator[None]:
    """Within this block, whatever a library raises becomes an error of this kind.

    Its message is `failure`, and then the library's own words. vqep's own errors pass unchanged, and so does
    what is meant to stop the work, such as `OutOfTime` and `KeyboardInterrupt`.
    """
    try:
        yield
    except Error:
        raise
    except BaseException as error:
        # A panic of Rust code, as in Clarabel, is not an `Exception`, and its class cannot be imported.
        name = type(error).__name__
        if not isinstance(error, Exception) and name != "PanicException":
            raise
        first_line = str(error).strip().partition("\n")[0]
        raise kind(f"{failure} ({name}: {first_line})") from error
