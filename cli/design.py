"""Show a solve's result to a person."""

from ..common.errors import count
from ..methods.result import Result
from ..networks.window import clock
from .output import figure, say, table


def print_result(result: Result, export: str | None) -> None:
    settings, seconds = result.settings, result.seconds
    chosen = (settings.get(key) for key in ("method", "backend", "formulation", "hessian"))
    say(f"Status   {result.status}, {'verified' if result.verified else 'no verified solution'}")
    if result.message:
        say(f"         {result.message}")
    if result.verified:
        say(
            f"AZP      {figure(result.azp)} m ({figure(result.azp_without_valves)} m without "
            f"valves), {settings['headloss']} head loss"
        )
    version = f" ({result.solver_version})" if result.solver_version else ""
    say(f"Method   {' '.join(filter(None, chosen))}{version}")
    say(f"Work     {count(result.iterations, 'iteration')} in {count(len(result.rounds), 'round')}")
    say(
        f"Time     {seconds.total:.2f} s: build {seconds.build:.2f}, solver {seconds.solve:.2f}, "
        f"overhead {seconds.overhead:.2f}"
    )
    for valve in result.valves:
        say(f"Valve    link {valve.link}, from {valve.from_node} to {valve.to_node}")
    replay = result.replay
    if valves := (replay or result).valves:
        say(f"\nOutlet pressure (m){', as exported' if replay else ''}")
        columns = ([figure(setting, 2) for setting in valve.settings] for valve in valves)
        header = ["time", *(f"link {valve.link}" for valve in valves)]
        table(header, zip(map(clock, result.times), *columns, strict=True))
    if replay:
        verdict = "passes" if replay.passed else "FAILS"
        say(f"\nExport   {export}: the design {verdict} its EPANET replay")
        say(
            f"AZP      {figure(replay.azp)} m replayed, "
            f"{figure(replay.exact_azp)} m optimised under the exact law"
        )
        say(f"Lowest   {figure(replay.lowest_pressure)} m, {replay.lowest_at}")
        for violation in replay.violations:
            say(f"Violated {violation}")
    elif export:
        say(f"\nExport   {export} was not written")


def print_sweep(results: list[Result]) -> None:
    """The cost-benefit curve: each bar is the fall in AZP from having no valves."""
    falls = [(r.azp_without_valves or 0) - r.azp if r.azp is not None else None for r in results]
    most = max((fall for fall in falls if fall is not None), default=0)
    rows = []
    for result, fall, before in zip(results, falls, [None, *falls], strict=False):
        more = None if fall is None or before is None else fall - before
        bar = "#" * round(30 * (fall or 0) / max(most, 1e-3))
        links = " ".join(valve.link for valve in result.valves)
        figures = map(figure, (result.azp, fall, more))
        rows.append([result.settings["valves"], result.status, *figures, bar, links])
    table(["valves", "status", "AZP (m)", "fall", "last valve", "", "links"], rows)
    for message in dict.fromkeys(result.message for result in results if result.message):
        say(message)
