"""The options for reading files, as flags of a command."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

from typer import Option

from ...connectors.errors import UserError


class _Flag(NamedTuple):
    flag: str
    metavar: str
    help: str
    type: Any = str


_FLAGS = {
    "encoding": _Flag("--encoding", "NAME", "Of a text file, such as cp1252."),
    "delimiter": _Flag("--delimiter", "SIGN", "What parts the cells, such as ';' or tab."),
    "sheet": _Flag("--sheet", "NAME", "The sheet of a workbook."),
    "header_line": _Flag("--header-line", "N", "The line with the names of the columns.", int),
    "columns": _Flag("--column", "ROLE=NAME", "A column's role, as in time=Logged. Repeatable.", list[str]),
    "signals": _Flag("--signal", "NAME", "Read just these columns as signals. Repeatable.", list[str]),
    "where": _Flag("--where", "NAME=VALUE", "Read only rows with this value. Repeatable.", list[str]),
    "unless": _Flag("--unless", "NAME=VALUE", "Leave out rows with this value. Repeatable.", list[str]),
    "missing": _Flag("--missing", "VALUE", "What stands for no value, such as -999. Repeatable.", list[str]),
    "decimal": _Flag("--decimal", "point|comma", "The decimal mark."),
    "timezone": _Flag("--timezone", "ZONE", "Of times without an offset. Default: the plant's."),
    "date_order": _Flag("--date-order", "dmy|mdy|ymd", "How to read 03/04/2024."),
    "time_format": _Flag("--time-format", "PATTERN", "Such as '%d%m%Y %H%M', or excel, or unix."),
    "repeated_hour": _Flag("--repeated-hour", "earlier|later", "Which is meant when the clocks go back."),
    "asset": _Flag("--asset", "NAME", "The asset, if no column names it."),
    "asset_from_name": _Flag("--asset-from-name", "PATTERN", "The asset in the file's name: 'log_{asset}.csv'."),
    "indicator": _Flag("--indicator", "NAME", "What the values measure, if no column names it."),
    "state": _Flag("--state", "STATE", "The state, if no column names it."),
    "state_after": _Flag("--state-after", "STATE", "The state after each stop of a downtime log."),
    "kind": _Flag("--kind", "KIND", "Of the state events, such as inspection."),
    "codes": _Flag("--code", "CODE=STATE", "The state that a code stands for. Repeatable.", list[str]),
    "edges": _Flag("--edges", "X,Y", "Where to cut a score into states, as in 60,70."),
    "grades": _Flag("--grades", "A,B,C", "Those states, from the lowest score up."),
}


def with_file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags. It gets those that were used as `overrides`, under the keys of a Recipe."""

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        given = {key: arguments.pop(key) for key in _FLAGS}
        command(**arguments, overrides={key: _setting(key, v) for key, v in given.items() if v not in (None, [], ())})

    own = inspect.signature(command, eval_str=True).parameters
    parameters = [parameter for name, parameter in own.items() if name != "overrides"]
    for key, flag in _FLAGS.items():
        annotation = Annotated[flag.type | None, Option(flag.flag, metavar=flag.metavar, help=flag.help)]
        parameters.append(inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
    with_flags.__signature__ = inspect.Signature(parameters)  # pyright: ignore[reportAttributeAccessIssue]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags


def _setting(key: str, given: Any) -> Any:
    flag = _FLAGS[key]
    if key == "grades":
        return [grade.strip() for grade in given.split(",")]
    if key == "edges":
        try:
            return [float(edge) for edge in given.split(",")]
        except ValueError:
            raise UserError(f"--edges takes numbers with commas between them, such as 60,70, not {given!r}.") from None
    if "=" not in flag.metavar:
        return given
    if bare := [pair for pair in given if "=" not in pair]:
        raise UserError(f"{flag.flag} takes {flag.metavar}, not {bare[0]!r}.")
    pairs = [(left.strip(), right.strip()) for left, right in (pair.split("=", 1) for pair in given)]
    if key in ("where", "unless"):
        return {column: [value for other, value in pairs if other == column] for column, _ in pairs}
    return dict(pairs)
