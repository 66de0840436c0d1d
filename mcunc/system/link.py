"""One scenario of a chain while it is being assembled."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property

from mcunc.base.errors import InputError, Questions
from mcunc.equations.expression import parse
from mcunc.equations.quantity import Quantity
from mcunc.scenario.scenario import Group, Scenario
from mcunc.scenario.source import Source
from mcunc.system.serial import TypeA, evaluate_type_a
from mcunc.system.values import ValueTable


@dataclass
class Link:
    scenario: Scenario
    origin: str
    prefix: str
    table: ValueTable
    depth: int
    names: dict[str, Quantity] = field(default_factory=dict)
    upstream: dict[str, int] = field(default_factory=dict)
    variates: dict[tuple[str, str], int] = field(default_factory=dict)
    means: dict[tuple[str, str], TypeA] = field(default_factory=dict)  # by input and source
    questions: Questions = field(default_factory=Questions)
    failed: set[str] = field(default_factory=set)  # names whose fault is among the questions

    @contextmanager
    def defining(self, name: str, place: str) -> Iterator[None]:
        self.failed.add(name)
        with self.questions.about(place):
            yield
            self.failed.discard(name)

    def members_of(self, group: Group) -> list[tuple[str, Source]]:
        """Return each member's input and source. An input's name stands for its readings."""
        members = []
        for label in group.members:
            entry = self.scenario.inputs.get(label)
            read = [source for source in entry.sources if source.readings] if entry else []
            members.append((label, read[0]) if read else self.scenario.find_source(label))
        return members

    @cached_property
    def _read_together(self) -> dict[tuple[str, str], tuple[tuple[str, Source], ...]]:
        """Map each input and source in a group of simultaneous readings to all the members."""
        together = {}
        for group in self.scenario.groups:
            with suppress(InputError):  # a faulty group is refused when it is added
                members = {(name, x.name): (name, x) for name, x in self.members_of(group)}
                if len({len(source.readings or ()) for _, source in members.values()}) == 1:
                    together.update(dict.fromkeys(members, tuple(members.values())))
        return together

    def mean_of(self, name: str, source: Source) -> TypeA:
        """Return the Type A evaluation of a source's readings, made with those of its group."""
        key = name, source.name
        if key not in self.means:
            members = self._read_together.get(key, ((name, source),))
            means = evaluate_type_a([other for _, other in members])
            for (owner, other), mean in zip(members, means, strict=True):
                self.means[owner, other.name] = mean
        if warning := self.means[key].warning:
            self.table.warn(warning)
        return self.means[key]

    def can_read(self, *formulas: object) -> bool:
        """What uses a name that has failed would only repeat its fault."""
        texts = (text for text in formulas if isinstance(text, str))
        return not self.failed or not any(self.failed & set(parse(text).names) for text in texts)
