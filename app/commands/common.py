"""What several commands say, and how they go on after one input fails."""

import contextlib
import sys
from collections.abc import Iterator

from ...stream.errors import CardiostreamError, UsageError


def printable(text: object) -> str:
    """Text as one line that cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in str(text))


def complain(message: object, kind: str = "error") -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr, flush=True)


def is_file(text: str) -> bool:
    """Whether an address is one for `open_recording`."""
    from ...stream.address import Address

    address = Address.parse(text)
    return address.scheme in ("", "physionet") and address.path != "-"


class Failures:
    """Counts the inputs that failed. Each gets one line, and the others are still read."""

    count = 0

    @contextlib.contextmanager
    def of(self, name: object, *other_names: object) -> Iterator[None]:
        """The line begins with `name`, unless the error already has one of the names."""
        try:
            yield
        except (UsageError, BrokenPipeError):
            raise
        except (CardiostreamError, OSError) as error:
            complain(error if any(str(each) in str(error) for each in (name, *other_names)) else f"{name}: {error}")
            self.count += 1
