"""The learned errors as sources of a radiometer's budget."""

from collections.abc import Sequence

from mcunc.scenario.source import RANDOM, SYSTEMATIC, Effect, Source
from mcunc.stations.learning.learned import Learned
from mcunc.stations.learning.terms import FLOOR


def with_learned(
    sources: Sequence[Source], learned: Learned, column: str, reading: str
) -> list[Source]:
    """Closure cannot tell whose error it sees. It is charged to GHI, whose value is `reading`."""
    offset, kept = learned.night[column.upper()].u, list(sources)
    if offset is not None:
        measured = Source("zero offset", u=float(f"{offset:.4g}"), type="A")
        kept = [measured if source.name == measured.name else source for source in sources]
    terms = {
        "closure by record": (learned.record, RANDOM),
        "closure by hour": (learned.hour, Effect("per", "hour")),
        "closure throughout": (learned.systematic, SYSTEMATIC),
    }
    scale = f"where(zenith < 90, max({reading}, 0) + {FLOOR:g}, 0)"
    return kept + [
        Source(name, u=f"{size:.4g} * {scale}", type="A", effect=effect)
        for name, (size, effect) in terms.items()
        if size and column == "ghi"
    ]
