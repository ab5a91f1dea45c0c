"""`valvebench instances`."""

from typing import Annotated

from typer import Argument, Typer

from ..common.errors import count
from .flags import Overwrite
from .output import figure, note, say, table, warn

app = Typer(help="List or export the fixed problems of the instance library.")

Choice = Annotated[str, Argument(help="A set such as v1, a part such as v1/small, or an instance.")]


@app.command("list")
def show(choice: Choice = "v3") -> None:
    """List instances, with their sizes, best known AZPs and proven bounds."""
    from ..analysis.best_known import best_known_for
    from ..networks.instances import select
    from ..networks.library import credit_for, licence_for

    sizes, rows = ["links", "steps", "valves", "variables", "binaries", "constraints"], []
    for each in select(choice):
        known, numbers = best_known_for(each), (f"{getattr(each, name):,}" for name in sizes)
        values = figure(known.azp, 4), figure(known.bound, 4)
        source = licence_for(each.network), credit_for(each.network)
        rows.append([each.name, each.tag, *numbers, *values, *source])
    table(["instance", "tag", *sizes, "best AZP", "bound", "licence", "credit"], rows)


@app.command()
def export(
    choice: Choice,
    folder: Annotated[str, Argument(help="Where the files go.")],
    overwrite: Overwrite = False,
) -> None:
    """Write instances as AMPL .nl files, with their best known points and values."""
    from ..api.instance_files import export_instances

    rows = export_instances(choice, folder, lambda name: note(f"writing {name}"), warn, overwrite)
    say(f"{folder}: {count(len(rows), 'instance')}, listed in instances.csv")
