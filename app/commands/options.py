"""Flags that several commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from ..config import Config

Only = Annotated[
    str | None,
    typer.Option(metavar="LIST", help="Some of beats,shock,alarms,pulse,af,qt,twa,saecg. Default: all that can run."),
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Set a parameter, as in mains.mains_hz=50."),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the events to DIR/<stem>.jsonl.")]
RayAddress = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Work on this Ray cluster, such as auto.")]
Seconds = Annotated[float | None, typer.Option(metavar="N", min=0, help="Stop after N seconds on the clock.")]
Port = Annotated[
    int | None,
    typer.Option(metavar="P", min=0, max=65535, help="The dashboard's port. Default: 8750, or any if that is taken."),
]
Browser = Annotated[bool, typer.Option(help="Open the dashboard in a browser, where there is one.")]


@dataclass(frozen=True)
class FileFlags:
    """What a recording does not say of itself."""

    channels: Annotated[
        list[str] | None,
        typer.Option("--channel", metavar="ROLE=NAME", help="Give a channel, by name or number, a role: ecg=II."),
    ] = None
    rate_hz: Annotated[
        float | None, typer.Option("--rate", metavar="HZ", help="The sample rate, if the file does not say.")
    ] = None
    unit: Annotated[str | None, typer.Option(metavar="U", help="The ECG's unit (V, mV, uV, counts).")] = None

    @property
    def given(self) -> dict[str, Any]:
        """The arguments of `open_recording` that the user gave."""
        return {name: value for name, value in vars(self).items() if value not in (None, [])}


@dataclass(frozen=True)
class SettingFlags:
    assignments: Set = None
    path: Annotated[Path | None, typer.Option("--config", metavar="FILE.toml", help="Take settings from a file.")] = (
        None
    )

    def load(self) -> "Config":
        from ..config import load_config

        return load_config(self.path, self.assignments)


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Lets a command take a dataclass of flags as one keyword-only parameter. Typer sees its fields instead."""
    declared = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in declared.items() if dataclasses.is_dataclass(each.annotation)
    }
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat = [each for name, parameter in declared.items() for each in fields.get(name, {name: parameter}).values()]

    @functools.wraps(command)
    def grouped(**given: Any) -> None:
        made = {name: group(**{field: given.pop(field) for field in fields[name]}) for name, group in groups.items()}
        command(**given, **made)

    grouped.__signature__ = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in flat])  # type: ignore[attr-defined]
    grouped.__annotations__ = {each.name: each.annotation for each in flat}
    return grouped
