"""Flags that set keys of `workspace.toml` and `replay.toml`, and flags that name recorded days."""

import shlex
from collections.abc import Callable
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

from ..models.errors import InputError
from .options import column_roles

if TYPE_CHECKING:
    from ..storage.recordings import TripFiles

Seed = Annotated[int, Option(min=0, metavar="N", help="The same seed and inputs give the same plans.")]
Prior = Annotated[
    Path | None, Option(metavar="FILE", help="Demand to start learning from, with the columns of demand.csv.")
]


def price_flags(
    floor_base: Annotated[float, Option(help="The fixed part of the lowest price allowed.")] = 0.0,
    floor_per_km: Annotated[float, Option(help="The part of the lowest price that is per km.")] = 0.0,
    cap_base: Annotated[float | None, Option(help="The fixed part of the highest price allowed.")] = None,
    cap_per_km: Annotated[float | None, Option(help="The part of the highest price that is per km.")] = None,
    floor_multiple: Annotated[
        float | None, Option(help="The lowest price allowed, as a multiple of today's fare, such as 0.5.")
    ] = None,
    cap_multiple: Annotated[
        float | None, Option(help="The highest price allowed, as a multiple of today's fare, such as 2.")
    ] = None,
    step: Annotated[
        float | None, Option("--price-step", help="Quote only multiples of this, such as 0.05.")
    ] = None,
    max_move: Annotated[
        float | None,
        Option("--max-price-move", help="The most that a price may move in a day, such as 0.1 for 10%."),
    ] = None,
    pricing: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="arc gives each pair of zones one price. "
            "surge gives each zone and slot a multiple of every trip's own fare.  [default: arc]",
        ),
    ] = None,
    max_mean_multiple: Annotated[
        float | None, Option(help="For surge: the highest mean multiple of today's fares, such as 1.1.")
    ] = None,
    test_size: Annotated[
        float | None,
        Option(help="For surge: the size of the random price tests.  [default: 0 for plan, else 0.06]"),
    ] = None,
    ramp: Annotated[
        float | None,
        Option(
            help="For surge: how far multiples may leave today's fares each day; "
            "0 for no limit.  [default: 0.04]"
        ),
    ] = None,
) -> None:
    """Declare the flags for the keys of `[prices]`. `with_flags` uses only the signature."""


def pay_flags(
    commission: Annotated[float, Option(help="The platform's share of riders' payments, from 0 to 1.")] = 0.0,
    base: Annotated[float, Option("--min-pay-base", help="The fixed part of a ride's minimum pay.")] = 0.0,
    per_km: Annotated[float, Option("--min-pay-per-km", help="Minimum pay added per km.")] = 0.0,
    per_minute: Annotated[float, Option("--min-pay-per-minute", help="Minimum pay added per minute.")] = 0.0,
    net_per_hour: Annotated[
        float, Option("--min-net-per-hour", help="The least that a driver nets per hour, after costs.")
    ] = 0.0,
    top_up: Annotated[
        bool,
        Option(
            "--min-pay-top-up",
            help="Meet minimum pay by topping up shifts that fall short. It is cheaper, but not envy-free.",
        ),
    ] = False,
    guarantee: Annotated[
        float | None,
        Option(
            metavar="G",
            help="Pay a share of each fare, and guarantee a shift this share of its fair net, such as 0.8.",
        ),
    ] = None,
) -> None:
    """Declare the flags for the commission, the guarantee and the keys of `[min_pay]`, in the same way."""


def rollout_flags(
    zones: Annotated[
        list[str] | None,
        Option("--zone", metavar="ID", help="For surge: price only this zone; may be repeated."),
    ] = None,
    hours: Annotated[
        list[str] | None,
        Option(metavar="HH:MM-HH:MM", help="For surge: price only these hours; may be repeated."),
    ] = None,
) -> None:
    """Declare the flags for the keys of `[rollout]`, in the same way."""


def experiment_flags(
    share: Annotated[
        float | None,
        Option(
            "--experiment",
            metavar="SHARE",
            help="For surge: give this share of the blocks of time the plan, and the rest today's fares.",
        ),
    ] = None,
    block_minutes: Annotated[
        int | None, Option(metavar="N", help="With --experiment: the length of a block.")
    ] = None,
    burn_in_minutes: Annotated[
        int | None, Option(metavar="N", help="With --experiment: the start of a block that is not measured.")
    ] = None,
) -> None:
    """Declare the flags for the keys of `[experiment]`, in the same way."""


def with_flags(*groups: Callable[..., None]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Return a decorator that adds the parameters of `groups` to a command as flags.

    The command does not receive them as arguments. It reads them with `given_settings`.
    """

    def extend(command: Callable[..., None]) -> Callable[..., None]:
        own = signature(command).parameters
        every = [flag for function in (command, *groups) for flag in signature(function).parameters.values()]

        @wraps(command)
        def extended(**arguments: Any) -> None:
            command(**{name: arguments[name] for name in own})

        extended.__signature__ = Signature(every)  # type: ignore[attr-defined]
        extended.__annotations__ = {flag.name: flag.annotation for flag in every}
        return extended

    return extend


def given_settings(context: Context) -> dict[str, Any]:
    """Return the settings that were typed on the command line.

    Defaults are left out, so that they do not override a settings file.

    Returns:
        `seed`, `commission` and `guarantee`, or None for each, and the dictionaries `prices` and `min_pay`.
        `rollout` and `experiment` are there only if one of their flags was given.
    """
    given = _given(context)
    prices, min_pay, rollout, experiment = (
        {name: given[name] for name in signature(group).parameters if name in given}
        for group in (price_flags, pay_flags, rollout_flags, experiment_flags)
    )
    commission = min_pay.pop("commission", None)
    stated = {"seed": given.get("seed"), "commission": commission, "prices": prices, "min_pay": min_pay}
    stated["guarantee"] = min_pay.pop("guarantee", None)
    return stated | {name: keys for name, keys in (("rollout", rollout), ("experiment", experiment)) if keys}


def shared_flags(context: Context, command: str) -> str:
    """Return the typed flags that `command` also takes, quoted for a shell.

    The city, `--out` and `--trips` are left out, for the caller to add.
    """
    group: Any = context.find_root().command
    others = {option.name: option for option in group.commands[command].params}
    words = []
    for name, value in _given(context).items():
        if name in others and name not in ("city", "out", "trips", "more_trips"):
            option = others[name]
            if isinstance(value, bool):
                words.append((option.opts if value else option.secondary_opts)[0])
                continue
            values = value if isinstance(value, tuple | list) else [value]
            for one in values if option.multiple else values[:1]:
                words += [option.opts[0], str(one)]
    return shlex.join(words)


def given_trips(context: Context) -> "TripFiles | None":
    """Return the files after `--trips` with the options for reading them, or None without that flag."""
    from ..storage.recordings import TripFiles

    given = context.params
    if not given["trips"]:
        if given["more_trips"]:
            raise InputError(
                f"{given['more_trips'][0]} is one argument too many. Trip records go after --trips."
            )
        return None
    return TripFiles(
        [str(Path(path).resolve()) for path in (*given["trips"], *(given["more_trips"] or ()))],
        column_roles(given["column"]),
        **{name: given[name] for name in ("day_first", "records_timezone", "max_bad_share", "weekdays")},
    )


def _given(context: Context) -> dict[str, Any]:
    """Return the parameters that were typed on the command line, by name."""
    return {
        name: value
        for name, value in context.params.items()
        if (source := context.get_parameter_source(name)) and source.name == "COMMANDLINE"
    }
