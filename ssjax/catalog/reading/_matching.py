"""Decides which column holds which field."""

from collections.abc import Collection

from ssjax._log import InputError, Log, flag, listed, quoted
from ssjax.catalog.reading._names import (
    CODES,
    CURRENT,
    Vocabulary,
    doubt_about,
    recognise,
    resembles,
)
from ssjax.tables import Table


def match_columns(
    table: Table,
    vocabulary: Vocabulary,
    asked: dict[str, str],
    log: Log,
    ignored: Collection[str] = (),
) -> dict[str, str]:
    """The column of each field that has one. `asked` overrides, and `ignored` are never guessed."""
    matched = {
        field: table.require(header, f"--column {field}")
        for field, header in asked.items()
        if header and field in vocabulary
    }
    free = [n for n in table.frame.columns if n not in ignored and n not in matched.values()]
    candidates: dict[str, list[tuple[int, str]]] = {}
    for name in free:
        cells = table.header_cells.get(name, [])
        # A repeated header has been given a letter, which must not hide that it is repeated.
        found = recognise(cells[0] if len(cells) == 1 else name, vocabulary)
        if found and found[0] not in asked:
            candidates.setdefault(found[0], []).append((found[1], name))
    for field, ranked in candidates.items():
        best = [name for rank, name in ranked if rank == min(ranked)[0]]
        if len(best) > 1 and field in CURRENT:  # these only add columns, so the run can go on
            log.warn(
                f"{field} could be any of {listed(best)}: choose with --column {field}=HEADER."
            )
            continue
        if len(best) > 1 and field not in CODES:
            hint = ", or with --history if they are past sales" if field == "demand_mean" else ""
            raise InputError(
                f"{field} could be any of {listed(best)}: choose with --column {field}=HEADER{hint}"
            )
        if doubt := doubt_about(field, best[0]):
            raise InputError(
                f"column {quoted(best[0])} {doubt}: convert it, or add "
                f"--column {quoted(f'{field}={best[0]}', 200)} to take it as it is"
            )
        matched[field] = best[0]
    if len(lone := CURRENT.keys() & matched.keys()) == 1 and not lone & asked.keys():
        del matched[lone.pop()]  # half a policy cannot be priced

    renamed = [f"{field} = {quoted(name)}" for field, name in matched.items() if field != name]
    same = [field for field, name in matched.items() if field == name]
    if matched:
        log.say(f"Columns: {', '.join(renamed + same)}.")
    unused = [name for name in free if name not in matched.values()]
    _point_out_near_misses(unused, vocabulary, {*matched, *asked, *candidates}, log)
    return matched


def _point_out_near_misses(
    unused: list[str], vocabulary: Vocabulary, settled: set[str], log: Log
) -> None:
    if settled & {"demand_variance", "demand_sd"}:
        settled |= {"demand_variance", "demand_sd"}
    settled |= {"lead_time_unit"}  # it would resemble any second lead time
    if "holding_cost" in settled:
        settled |= {"yearly_holding_cost", "holding_rate"}
    for name in unused[:200]:
        for field, names in vocabulary.items():
            if field not in settled and field not in CODES and resembles(name, names):
                log.warn(
                    f"Column {quoted(name)} is not used. If it holds {field}, add "
                    f"--column {quoted(f'{field}={name}', 200)}."
                )
                break


def refuse_unknown_fields(asked: dict[str, str], known: Collection[str]) -> None:
    for field in asked:
        if field not in known:
            raise InputError(f"--column: {field!r} is not a field. They are {', '.join(known)}")


def missing(table: Table, alternatives: dict[str, str]) -> InputError:
    """The error for fields that have no column, with each one's other ways of being given."""
    wants = [
        f"no column for {field}: add --column {field}=HEADER"
        + (f", or {flag(field)} VALUE{others}" if others != "-" else "")
        for field, others in alternatives.items()
    ]
    return InputError(f"{'; '.join(wants)}. {table.headers()}")
