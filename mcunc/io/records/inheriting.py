"""What a scenario takes over from an earlier result that it reads as data."""

from collections.abc import Sequence
from dataclasses import replace

from mcunc.base.errors import listed
from mcunc.io.records.files import FileColumns, Request
from mcunc.scenario.clock import fixed_offset
from mcunc.scenario.ledger import LedgerEntry

_UNSTATED = "not stated"


def _timezone(file: FileColumns) -> str | None:
    """UTC with no site was no choice, and gives way to the hour of a site that is given now."""
    assert file.source.earlier
    site, totals = file.source.earlier
    return totals.timezone if site or fixed_offset(totals.timezone or "UTC") != 0 else None


def _night(file: FileColumns) -> str | None:
    assert file.source.earlier
    site, totals = file.source.earlier
    return (totals.night or _UNSTATED) if site else None


def inherited(
    files: Sequence[FileColumns], request: Request, notes: list[str], warnings: list[str]
) -> Request:
    """With the results' night rule and time zone, where it has none. The files get their sites."""
    results, taken = [file for file in files if file.source.earlier], list[str]()
    for source in (file.source for file in results):
        if source.earlier and (site := source.earlier[0]) and not source.site:
            source.site = site
            taken += [f"the site {site.latitude:g}, {site.longitude:g}"] * (not request.site)
    totals, taken = request.totals, taken[:1]
    for key, stated, of_file in (
        ("night", totals.night, _night),
        ("timezone", totals.timezone or request.data.timezone, _timezone),
    ):
        found = [] if stated else list(dict.fromkeys(filter(None, map(of_file, results))))
        if len(found) > 1:
            warnings.append(
                f'The results differ in "{key}" ({listed(found)}), so the default is used; state '
                "it in [totals]."
            )
        elif found and found != [_UNSTATED]:
            totals = replace(totals, **{key: found[0]})
            taken.append(f'{key} = "{found[0]}"')
            how = f"{found[0]}, as in the result that is read"
            results[0].ledger.append(LedgerEntry("totals", key, "used", how))
    notes += [f"Taken over from the result that is read: {listed(taken)}."] if taken else []
    return replace(request, totals=totals)
