"""ghi, dni and dhi as mean irradiances, each checked against the sun and the other two."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, quoted
from mcunc.io.records.components import COMPONENTS, is_certain, is_per_day
from mcunc.io.records.files import FileColumns, Request
from mcunc.model.scenario.quality import Diagnosis
from mcunc.model.scenario.records import LedgerEntry, Records
from mcunc.model.scenario.source import sizes_column
from mcunc.model.units.units import IRRADIANCE, IRRADIATION, W_PER_M2, try_unit
from mcunc.radiometry import identity

_LEAST_COSINE = 0.02  # below which dividing by it would only amplify the rounding
_CONFIRM_DNI = "If it is DNI, confirm it with --dni; otherwise leave it out with --dni none."


def components_in_watts(file: FileColumns, hours: Floats | None) -> None:
    for name in [name for name in COMPONENTS if name in file.columns]:
        text, taken = file.units[name], file.taken[name]
        unit = try_unit(text)
        if unit is None:
            file.taken[name] = taken._replace(unit=W_PER_M2, told_unit="as none is stated")
            if text.strip("- "):
                file.source.warnings.append(f"{name}: {quoted(text)} is no unit; W/m² is assumed.")
        elif unit.dimension == IRRADIATION.dimension and hours is not None:
            is_daily = np.median(hours) > 36 and is_per_day(file.source.headings[taken.column])
            seconds = 86_400 if is_daily else 3600 * hours
            file.columns[name] = file.columns[name] * unit.factor / seconds
            span = "a day, as its name says" if is_daily else "each record's length"
            how = f"{text} over {span}, to {W_PER_M2}"
            file.ledger.append(LedgerEntry(f"column {taken.column + 1}", name, "converted", how))
        elif unit.dimension == IRRADIANCE.dimension:
            file.columns[name] = file.columns[name] * unit.factor
            how = f"{text} to {W_PER_M2}"
            entry = LedgerEntry(f"column {taken.column + 1}", name, "converted", how)
            file.ledger += [entry] * (unit.factor != 1)
        else:
            continue
        file.units[name] = W_PER_M2


class _Check:
    def __init__(self, records: Records, files: Sequence[FileColumns], request: Request) -> None:
        self.records, self.files, self.request = records, files, request
        self.columns, self.warnings = dict(records.columns), list(records.warnings)
        self.ledger = list(records.ledger)

    def light(self) -> dict[str, Floats]:
        wanted = {*self.request.wanted, "ghi"}
        return {
            name: values
            for name, values in self.columns.items()
            if (name in COMPONENTS and name in wanted and self.records.units[name] == W_PER_M2)
            or (name in ("zenith", "azimuth") and self.records.site)
        }

    def heading(self, name: str) -> str:
        return next(f.source.headings[f.taken[name].column] for f in self.files if name in f.taken)

    def is_vouched_for(self, name: str) -> bool:
        return name in (self.request.data.columns or {}) or is_certain(name, self.heading(name))

    def leave_out(self, name: str, what: str, remedy: str) -> None:
        message = f"{quoted(self.heading(name))} is {what}"
        if name in self.request.required:
            raise InputError(f"{self.files[0].name}: {message}; {remedy}")
        self.warnings.append(f"{message}, and is left out; {remedy}.")
        del self.columns[name]
        for file in self.files:
            if name in file.taken:
                file.passed[file.taken.pop(name).column] = what

    def direct(self) -> None:
        light, heading = self.light(), quoted(self.heading("dni"))
        if identity.is_direct_on_horizontal(light, self.records.weights):
            what = "the direct on the horizontal, as it adds up with DHI to GHI"
            if self.is_vouched_for("dni"):
                text = f"{heading} is taken for DNI, but seems to be {what}."
                if "dni" not in (self.request.data.columns or {}):
                    text = Diagnosis(f"{text} {_CONFIRM_DNI}")
                self.warnings.append(text)
            elif "zenith" not in light:
                self.leave_out("dni", what, "give --site to have DNI worked out from it")
            else:
                cosine = np.cos(np.radians(light["zenith"]))
                divisor = np.where(cosine > 0, np.maximum(cosine, _LEAST_COSINE), 1)
                sizes = [name for name in self.columns if name.startswith(sizes_column("dni"))]
                self.columns |= {name: self.columns[name] / divisor for name in ("dni", *sizes)}
                self.warnings.append(
                    f"{heading} is {what}. DNI is worked out as that over cos Z: it is no "
                    "pyrheliometer's reading, and closure tests nothing."
                )
                how = "the direct on the horizontal, divided by cos Z"
                self.ledger.append(LedgerEntry("the sun", "dni", "converted", how))
        elif not ({"ghi", "dhi"} <= light.keys() or self.is_vouched_for("dni")) and (
            ("zenith" in light and identity.follows_the_cosine(light["dni"], light["zenith"]))
            or ("ghi" in light and identity.stays_under_the_global(light["dni"], light["ghi"]))
        ):
            text = f"{heading} falls with the sun as the direct on the horizontal does."
            self.warnings.append(Diagnosis(f"{text} {_CONFIRM_DNI}"))

    def run(self) -> Records:
        wanted = [name for name in COMPONENTS if name in self.request.wanted]
        for name in [name for name in wanted if name in self.light() and name != "ghi"]:
            if identity.shines_at_night(name, self.light()) and not self.is_vouched_for(name):
                self.leave_out(name, "not dark at night", f"if it is {name.upper()}, give --{name}")
        if "dni" in self.light():
            self.direct()
        against = ["the sun"] * ("zenith" in self.light())
        against += ["each other"] * (COMPONENTS.keys() <= self.light().keys())
        if against and (names := [name.upper() for name in wanted if name in self.light()]):
            how = f"against {' and '.join(against)}"
            self.ledger.append(LedgerEntry("all records", ", ".join(names), "checked", how))
        return replace(
            self.records,
            columns=self.columns,
            warnings=tuple(self.warnings),
            ledger=tuple(self.ledger),
        )


def checked_light(records: Records, files: Sequence[FileColumns], request: Request) -> Records:
    return _Check(records, files, request).run()
