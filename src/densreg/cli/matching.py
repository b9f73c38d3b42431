"""Finding a model's columns in a table: by name, and by position only where that is safe."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from densreg._wording import counted
from densreg.cli.console import first_few
from densreg.cli.failures import InputError
from densreg.cli.questions import names_in
from densreg.cli.rows import RowReader
from densreg.cli.saved import SavedModel
from densreg.cli.tallies import NewLevels, Tally
from densreg.io.tables import ReadOptions, Table, TableError

Found = dict[str, str]


def reading_for(saved: SavedModel, reading: ReadOptions) -> ReadOptions:
    """A table of words alone cannot show that it has no header, but the model's first one did."""
    all_words = {"number", "date"}.isdisjoint(saved.description.input_kinds.values())
    if all_words and not saved.origin.has_header and reading.header_line is None:
        return replace(reading, header_line=0)
    return reading


def matched(
    saved: SavedModel,
    table: Table,
    reading: ReadOptions,
    *,
    responses: bool,
    keep: Sequence[str] = (),
    learning: bool = False,
    given: Sequence[str] = (),
) -> RowReader:
    """The table's rows for this model, with its responses if they are asked for, or those `given`.

    Only `learning` needs the columns of the groups and the weights.
    """
    columns, description, notes = saved.columns, saved.description, []
    kept = names_in(keep, table.names, table.find)
    roles = saved.origin.roles if learning else {}
    targets = columns.responses if responses else list(given)
    types = {name: kind for name, kind in description.target_types.items() if name in targets}
    wanted = columns.inputs + targets + list(roles)
    if not table.has_header:
        found = _by_position(saved, table, wanted, insisted=reading.header_line == 0)
    elif not saved.origin.has_header:
        raise InputError(
            f"{table.label} names its columns, but {saved.path} was fitted on a table without a "
            "header, so they cannot be matched. Remove the header, or fit on a table that has it."
        )
    elif columns.input_names is None and len(_present(table, columns.inputs)) < columns.n_inputs:
        found = _unnamed(saved, table)
        notes.append("The model's inputs have no names, so columns are taken in their order.")
    else:
        found = _present(table, wanted)
    _check_found(saved, table, wanted, found)
    by_role = {role: found[name] for name, role in roles.items()}
    return RowReader(
        table,
        inputs={name: found[name] for name in columns.inputs},
        responses={name: found[name] for name in targets},
        kinds={
            name: None if kind == "empty" else kind
            for name, kind in description.input_kinds.items()
        },
        numbers_only=not description.takes_gaps,
        wholly=learning and not description.takes_partial_rows,
        enforced={name: kind for name, kind in types.items() if kind.declared or given},
        inferred={name: kind for name, kind in types.items() if not kind.declared},
        kept=kept,
        group=by_role.get("group"),
        weight=by_role.get("weight"),
        learning=learning,
        notes=notes,
        new_levels={
            name: NewLevels(unseen, Tally(table.unit))
            for name, unseen in description.unseen.items()
        },
    )


def has_responses(saved: SavedModel, table: Table, reading: ReadOptions) -> bool:
    with suppress(InputError):
        return bool(matched(saved, table, reading, responses=True))
    return False


def _present(table: Table, names: Sequence[str]) -> Found:
    found = {}
    for name in names:
        with suppress(TableError):
            column = table.find(name)
            # `find` also takes digits for a position, but these digits are a name.
            if not name.strip().isdigit() or column.strip() == name.strip():
                found[name] = column
    return found


def _by_position(saved: SavedModel, table: Table, wanted: list[str], insisted: bool) -> Found:
    """The table must be laid out like the one that was learnt, or hold just the inputs."""
    columns = saved.columns
    if columns.input_names and saved.origin.has_header and not insisted:
        raise InputError(
            f"{table.label} has no header, but {saved.path} knows its columns by name. Add a "
            "header, or give --header-line 0 if they are in the order of the table that it learnt."
        )
    layouts = saved.origin.columns or columns.inputs + columns.responses, columns.inputs
    places = table.names + table.trailing  # an empty last column may be a gap, or only padding
    readings = [
        {name: place for name, place in zip(layout, places, strict=False) if name in wanted}
        for layout in layouts
        if len(table.names) <= len(layout) <= len(places) and set(wanted) <= set(layout)
    ]
    if readings and readings[0] == readings[-1]:
        return readings[0]
    width = counted(len(table.names), "column")
    width += f" before {counted(len(table.trailing), 'empty one')}" * bool(table.trailing)
    fewer = f", or just its {counted(columns.n_inputs, 'input')}" * (wanted == columns.inputs)
    raise InputError(
        f"{table.label} has {width} and no header, so it is unclear which is which. Give all "
        f"{len(layouts[0])} columns that {saved.path} was fitted on{fewer}, in the same order."
    )


def _unnamed(saved: SavedModel, table: Table) -> Found:
    """Match a model that was fitted on arrays: the inputs in order, and then any responses."""
    columns = saved.columns
    found = _present(table, columns.response_names or [])
    spare = [name for name in table.names if name not in found.values()]
    for layout in columns.inputs, columns.inputs + ([] if found else columns.responses):
        if len(layout) == len(spare):
            return found | dict(zip(layout, spare, strict=True))
    raise InputError(
        f"{saved.path} was fitted on {counted(columns.n_inputs, 'input')} without names, and it is "
        f"unclear which columns of {table.label} they are. Name them {first_few(columns.inputs)}, "
        "or give just those columns and then the responses."
    )


def _check_found(saved: SavedModel, table: Table, wanted: list[str], found: Found) -> None:
    missing = [name for name in wanted if name not in found]
    if missing:
        spare = [repr(name) for name in table.names if name not in found.values()]
        others = f" Its other columns are {first_few(spare)}." if spare else ""
        why = "".join(
            f" It was fitted with --{role} {name!r}, and every update needs that column too."
            for name, role in saved.origin.roles.items()
            if name in missing
        )
        raise InputError(
            f"{table.label} lacks {first_few([*map(repr, missing)])}, which {saved.path} "
            f"needs.{why}{others} Add or rename columns, or fit a model to this table."
        )
    owners: Found = {}
    for name in wanted:
        if (other := owners.setdefault(found[name], name)) != name:
            raise InputError(
                f"Column {found[name]!r} of {table.label} could be the model's {other!r} or "
                f"{name!r}. Give both, spelt exactly so."
            )
