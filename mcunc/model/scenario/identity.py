"""Decide whether two scenarios that supply inputs describe the same instrument or calibration.

If they do, they have the same errors, and get the same random draws. The decision compares a text,
`identity`. The user may state this text, for example as a serial number. Otherwise mcunc computes
the text from the scenario's content and file name.
"""

# A computed identity is two hashes, like "3e7d3aba9262ef4e@5c1f09ab". The first covers the
# equations and the inputs with their uncertainties. The second covers the title, the notes, the
# descriptions and the file's name. The seed comes from the first hash, so a new title changes no
# result. If two scenarios differ only in the second hash, `keys_of_draws` makes their seeds differ.

import dataclasses
import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mcunc.base.errors import InputError, quoted
from mcunc.model.scenario.scenario import Correlation, Group, Scenario
from mcunc.model.scenario.source import REPORT_KEYS

_AUTOMATIC = re.compile(r"([0-9a-f]{16})@[0-9a-f]{8}")
_FORMULAS = ("equations", "value", "u", "expanded", "half_width", "d", "limits", "given", "near")
_ORDERED = ("equations", "readings", "samples", "limits", "bounds", "shape", "between")


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def _key_of_draws(identity: str) -> str:
    automatic = _AUTOMATIC.fullmatch(identity)
    return automatic[1] if automatic else identity


class _Digests(NamedTuple):
    measurement: str
    wording: str  # of the title, the notes and the descriptions
    identity: str


class Identities:
    """Gives each scenario a text that identifies the instrument or calibration that it describes.

    Scenarios with the same text have the same errors. The texts are cached by id(scenario), so the
    scenarios must not be garbage-collected while this object is in use.
    """

    def __init__(self) -> None:
        self._known: dict[int, _Digests] = {}

    def _canonical(self, item: Any, key: str = "") -> Any:
        """Return `item`, a part of a scenario, as JSON data from which a hash can be computed.

        `key` is the name of the field that holds `item`. Anything that does not change the
        measurement is left out: default values, descriptions, spaces in formulas, and the order of
        lists such as the sources of uncertainty.
        """
        if isinstance(item, Scenario):
            return _key_of_draws(self.of(item).identity)
        if isinstance(item, Correlation):
            return [sorted(item.between), item.r, item.copula]
        if isinstance(item, Group):
            return [sorted(item.members), item.dof, *(item.factor or ())]
        if dataclasses.is_dataclass(item):
            return {
                field.name: self._canonical(getattr(item, field.name), field.name)
                for field in dataclasses.fields(item)
                if field.compare
                and field.name not in ("label", *REPORT_KEYS)
                and getattr(item, field.name) != field.default
            }
        if isinstance(item, Mapping):
            return {name: self._canonical(value, key) for name, value in item.items()}
        if isinstance(item, list | tuple):
            parts = [self._canonical(part, key) for part in item]
            return parts if key in _ORDERED else sorted(parts, key=_digest)
        if key == "origin":
            return _key_of_draws(item)
        if callable(item):
            return getattr(item, "__qualname__", "")
        return "".join(item.split()) if key in _FORMULAS and isinstance(item, str) else item

    def of(self, scenario: Scenario) -> _Digests:
        """Return three texts by which a scenario can be recognised when it is used twice.

        The first is a hash of its equations, inputs and correlations. The second is a hash of its
        title, notes and descriptions. The third identifies the instrument, for example by a serial
        number.
        """
        # If the user stated no identity, the third text is made from the hashes and the file's
        # name.
        if id(scenario) not in self._known:
            keys = ("equations", "inputs", "correlations", "groups", "unknowns")
            measurement = _digest(*(self._canonical(getattr(scenario, key), key) for key in keys))
            file = Path(scenario.path or scenario.file)
            # Another program's budget may have its file's name as its title.
            is_titled = file.suffix == ".toml" or scenario.title != file.stem
            described = {
                name: [entry.description, entry.chain and self.of(entry.chain.scenario).wording]
                for name, entry in scenario.inputs.items()
            }
            wording = _digest(scenario.title if is_titled else "", scenario.notes, described)
            identity = scenario.identity or f"{measurement}@{_digest(wording, file.name)[:8]}"
            self._known[id(scenario)] = _Digests(measurement, wording, identity)
        return self._known[id(scenario)]

    def _require_distinct(self, first: Scenario, second: Scenario) -> None:
        """Raise an InputError if two scenarios with equal content may describe
        one instrument or two.

        The answer matters, because two instruments have independent errors. The user can settle it
        by giving each scenario an "identity", such as a serial number.
        """
        both = first, second
        is_stated = all(x.identity and not _AUTOMATIC.fullmatch(x.identity) for x in both)
        is_saved_copy = self.of(first) == self.of(second) and any(x.identity for x in both)
        has_errors = any(entry.sources and not entry.origin for entry in first.inputs.values())
        if has_errors and not (is_stated or is_saved_copy):
            names = " and ".join(x.file or "a scenario with no file" for x in both)
            raise InputError(
                f"{names} state the same measurement. They may be copies that describe one "
                "instrument, with the same errors. Or they may describe two instruments, with "
                'independent errors. Write identity = "..." at the top of each file. Use the same '
                "text for one instrument, or different texts, such as serial numbers, for two "
                "instruments"
            )

    @staticmethod
    def _require_same_values(first: Scenario, second: Scenario) -> None:
        """Check that two scenarios for the same instrument agree on their uncertain inputs' values.

        Raise an InputError if an input has an uncertainty in both, but different estimates.
        """
        for name, entry in first.inputs.items():
            other = second.inputs.get(name)
            if other and entry.sources and other.sources and entry.value != other.value:
                raise InputError(
                    f"{first.file} and {second.file} have the identity {quoted(first.identity)}, "
                    f"so mcunc treats them as one instrument. But they differ in {name} "
                    f"({entry.value} and {other.value}). If they describe two instruments, give "
                    "them different identities, such as serial numbers. If they describe one "
                    'instrument, name the same file in "from" for both inputs, and set each '
                    f"input's value of {name} with given = {{ {name} = ... }}"
                )

    def keys_of_draws(self, scenario: Scenario) -> dict[str, str]:
        """Return a random seed, as text, for each calibration that `scenario` uses as an input.

        Different calibrations get different seeds, so that their errors are independent. Each key
        of the returned dict is a text that identifies a calibration, such as a serial number.
        """
        linked, places, identities = [scenario], set[object](), list[str]()
        alike: dict[tuple[str, str], list[Scenario]] = {}
        named: dict[str, Scenario] = {}
        for link in linked:  # the list grows, in the order of the inputs' names
            entries = [link.inputs[name] for name in sorted(link.inputs)]
            chains = [entry.chain for entry in entries if entry.chain]
            identities += [entry.origin for entry in entries if entry.origin]
            for other in (*(chain.scenario for chain in chains), *link.included):
                measurement, wording, identity = self.of(other)
                place = other.path or other.file or id(other), identity
                if place in places:
                    continue
                places.add(place)
                for earlier in alike.setdefault((measurement, wording), []):
                    self._require_distinct(earlier, other)
                alike[measurement, wording].append(other)
                if other.file and not _AUTOMATIC.fullmatch(identity):
                    self._require_same_values(named.setdefault(identity, other), other)
                linked.append(other)
                identities.append(identity)
        keys = {"": ""}  # for the errors that the scenario itself states
        for identity in dict.fromkeys(identities):
            key = _key_of_draws(identity)
            while key in keys.values():
                key += "+"
            keys[identity] = key
        return keys
