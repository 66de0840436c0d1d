"""Translate a measurement model into simple instructions that compute Monte Carlo trials.

Examples of instructions are "draw uniform numbers" and "multiply two arrays". The Compiler chooses
the instructions. It merges additions and constant factors into weighted sums, so that few
instructions are needed. The Assembler collects the instructions, and gives each result a place in
memory.
"""

import hashlib
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mcunc.base.arrays import Floats, Ints, Values
from mcunc.model.distributions.standard import (
    Distribution,
    Empirical,
    Gaussian,
    StudentRadius,
    Trapezoid,
)
from mcunc.model.equations.graph import MULTIPLIED_POWERS, Graph, whole_power
from mcunc.model.equations.operations import OPERATIONS
from mcunc.model.scenario.correlation import (
    RANDOM,
    SYSTEMATIC,
    ErrorCorrelation,
)
from mcunc.model.system.system import Block, System, Term, Variate
from mcunc.montecarlo.machine import kernels
from mcunc.montecarlo.machine.correlated import CorrelatedError

Stream = tuple[str, ...]  # the name of a stream of random numbers

_RECTANGLE = Trapezoid(1.0)
_ARITHMETIC = ("add", "sub", "mul", "div")
_CHOICES = ("min", "max", "where", "less", "equal", "interp")
_SHARP = ("less", "equal", "sqrt", "pow", "asin", "acos", "acosh", "mod")
_LONGEST_SUM = 24  # terms that are carried as symbols
_ROOTED_POWERS = (0.5, 1.5, 2.5, 3.5)  # these powers and their negatives are computed from a root


def stream_key(seed: int, stream: Stream) -> int:
    """Return the 64-bit seed of one named sequence of random numbers.

    The result is a hash of the run's `seed` and of `stream`, which is the name of the sequence.
    """
    text = "".join(f"{len(part)}:{part}" for part in (str(seed), *stream))
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def _varies(value: Values) -> bool:
    """Return whether `value` is an array rather than a single number."""
    return isinstance(value, np.ndarray) and value.ndim > 0


@dataclass(frozen=True, eq=False)
class Program:
    """A measurement model, compiled into instructions that compute Monte Carlo trials."""

    code: Ints  # a row for each instruction
    segments: Ints  # the first instruction of each segment, and then the end
    effects: tuple[
        ErrorCorrelation, ...
    ]  # when each segment is run again; the last runs for every record
    data: Floats  # the constants of the inverse CDFs
    keys: Any  # of the streams of random numbers
    scalars: Floats  # the constants of the arithmetic
    slots: Ints  # which scalars change from record to record,
    columns: Floats  # and their values, by record and slot
    temporaries: int  # results that are kept for one strip of trials
    rows: int  # results that are kept for all trials, because several records use them
    outputs: int
    supplied: int  # the first rows hold Sobol' points, which the caller supplies
    correlated: tuple[CorrelatedError, ...]  # drawn before the instructions run


class _Instruction(NamedTuple):
    opcode: int
    result: int  # a register, as are the operands
    operands: tuple[int, ...]
    argument: int  # the first of its scalars, keys or data
    effect: ErrorCorrelation = RANDOM  # for a uniform draw, which records share that draw


class Assembler:
    """Collects simple instructions, such as "multiply", into a program that computes trials.

    Each instruction's result is an array over the trials, and is identified by a register number.
    Equal instructions are stored once. `records` is the number of records in a series, or None for
    a single measurement.
    """

    def __init__(self, seed: int, records: int | None, *, supplied: bool) -> None:
        self.seed, self.records, self.is_supplied = seed, records, supplied
        # For each register, which records share its value. A shared value is computed only once.
        self.paces: list[ErrorCorrelation] = []
        self._instructions: list[_Instruction] = []
        self._registers: dict[Hashable, int] = {}
        self._scalars: list[Values] = []
        self._data: list[Floats] = []
        self._data_starts: dict[Distribution, int] = {}
        self._keys: list[int] = []
        self._supplied: dict[Stream, int] = {}
        self._outputs: dict[int, int] = {}
        self._correlated: dict[int, CorrelatedError] = {}

    def pace(self, operands: Sequence[int], scalars: Sequence[Values] = ()) -> ErrorCorrelation:
        """Return how often an instruction of the compiled model must run for a series of records.

        For example, SYSTEMATIC means once for the whole series, and RANDOM means once for every
        record.
        """
        # The result may also be a grouping, such as once for each day. It depends on the
        # instruction's arguments: the arrays of draws `operands`, and the constants `scalars`.
        paces = {self.paces[operand] for operand in operands} - {SYSTEMATIC}
        if self.records is None or len(paces) > 1 or any(map(_varies, scalars)):
            return RANDOM
        return paces.pop() if paces else SYSTEMATIC

    def _register(self, key: Hashable, pace: ErrorCorrelation) -> tuple[int, bool]:
        """Return the number that identifies an intermediate result of the model,
        and whether the number is new.

        `key` describes how the result is computed. Equal computations get the same number, so that
        nothing is computed twice.
        """
        register = self._registers.setdefault(key, len(self.paces))
        is_new = register == len(self.paces)
        if is_new:
            self.paces.append(RANDOM if self.records is None else pace)
        return register, is_new

    def uniform(self, stream: Stream, effect: ErrorCorrelation) -> int:
        """Make the program draw uniform random numbers between -1 and 1.

        `stream` is the name from which the random numbers are seeded. `effect` says which records
        of a series get the same draws. Return the number that identifies the resulting array of
        draws.
        """
        effect = SYSTEMATIC if self.records is None else effect
        register, is_new = self._register((stream, effect), effect)
        if is_new and self.is_supplied and effect == SYSTEMATIC:
            self._supplied[stream] = register
        elif is_new:
            draw = _Instruction(kernels.UNIFORM, register, (), len(self._keys), effect)
            self._instructions.append(draw)
            self._keys.append(stream_key(self.seed, stream))
        return register

    def correlated(self, error: CorrelatedError) -> int:
        """Make the program draw an error that is partly correlated between records.

        Return the number that identifies the resulting array of draws.
        """
        register, _ = self._register(error, RANDOM)
        self._correlated[register] = error
        return register

    def transformed(self, uniform: int, distribution: Distribution) -> int:
        """Add an instruction that turns uniform draws into draws of `distribution`.

        Arrays of draws are identified by numbers. `uniform` is the number of the uniform draws, and
        the result is the number of the new draws.
        """
        if distribution == _RECTANGLE:
            return uniform
        opcode, data = kernels.inverse_cdf(distribution)
        if distribution not in self._data_starts:
            self._data_starts[distribution] = sum(map(len, self._data))
            self._data.append(data)
        register, is_new = self._register((uniform, distribution), self.paces[uniform])
        if is_new:
            start = self._data_starts[distribution]
            self._instructions.append(_Instruction(opcode, register, (uniform,), start))
        return register

    def _append(
        self, opcode: int, register: int, operands: Sequence[int], scalars: Sequence[Values]
    ) -> None:
        argument = len(self._scalars) if scalars else 0
        self._instructions.append(_Instruction(opcode, register, tuple(operands), argument))
        self._scalars += scalars

    def _result(
        self, opcode: int, operands: Sequence[int], scalars: Sequence[Values]
    ) -> tuple[int, bool]:
        is_unique = any(map(_varies, scalars))
        key = object() if is_unique else (opcode, tuple(operands), tuple(map(float, scalars)))
        return self._register(key, self.pace(operands, scalars))

    def emit(self, opcode: int, operands: Sequence[int], scalars: Sequence[Values] = ()) -> int:
        """Add one instruction to the program, and return the number that identifies its result.

        `opcode` chooses the operation. `operands` identify the earlier results that it reads.
        `scalars` are its constants, each a float or an array with one value for each record.
        """
        register, is_new = self._result(opcode, operands, scalars)
        if is_new:
            self._append(opcode, register, operands, scalars)
        return register

    def sum(self, constant: Values, terms: dict[int, Values]) -> int:
        """Add instructions that compute constant + Σ wᵢ·xᵢ, and return the result's register.

        A register is a numbered array of draws. `terms` maps the register of each xᵢ to its weight
        wᵢ.
        """
        operands, weights = list(terms), list(terms.values())
        register, is_new = self._result(kernels.FILL, operands, [constant, *weights])
        if not is_new:
            return register
        # An instruction adds up to three terms. The constant comes last, so it rounds only once.
        for end in range((len(terms) - 1) % 3 + 1 if terms else 0, len(terms) + 1, 3):
            part = slice(max(0, end - 3), end)
            opcode = kernels.FILL + end if end <= 3 else kernels.ADD3
            offset = constant if end == len(terms) else 0.0
            self._append(opcode, register, operands[part], [offset, *weights[part]])
        return register

    def output(self, register: int) -> None:
        """Make the intermediate result with the number `register` an output of the program."""
        is_draw = register in self._supplied.values() or register in self._correlated
        if self.paces[register] != RANDOM or register in self._outputs or is_draw:
            original, (register, _) = register, self._register(object(), RANDOM)
            self._append(kernels.SUM1, register, [original], [0.0, 1.0])
        self._outputs[register] = len(self._outputs)

    def _allocate(
        self, instructions: list[_Instruction]
    ) -> tuple[dict[int, tuple[int, int]], int, int]:
        """Decide where in memory each intermediate result of the compiled model is stored.

        Return three things:

        - a dict that maps each result's number to (memory area, index in that area);
        - the number of temporary arrays, whose memory is reused;
        - the number of arrays that are kept, because several records of a series use them.
        """
        rows = [self._supplied[stream] for stream in sorted(self._supplied)]
        outlasting = {
            operand
            for instruction in instructions
            for operand in instruction.operands
            if self.paces[operand] != self.paces[instruction.result]
        }
        rows += sorted(outlasting - set(rows))
        places = {register: (kernels.ROW, number) for number, register in enumerate(rows)}
        places |= {register: (kernels.OUTPUT, n) for register, n in self._outputs.items()}
        places |= {register: (kernels.CORRELATED, n) for n, register in enumerate(self._correlated)}
        last_use = {operand: n for n, i in enumerate(instructions) for operand in i.operands}
        free: list[int] = []
        temporaries = 1  # the first is scratch space, and the place of every unused operand
        for number, instruction in enumerate(instructions):
            if instruction.result not in places:
                if not free:
                    free.append(temporaries)
                    temporaries += 1
                places[instruction.result] = (kernels.TEMPORARY, free.pop())
            for operand in set(instruction.operands):
                if last_use[operand] == number and places[operand][0] == kernels.TEMPORARY:
                    free.append(places[operand][1])
        return places, temporaries, len(rows)

    def _needed_instructions(self) -> list[_Instruction]:
        """Return only the instructions whose results are needed to compute the outputs."""
        needed = set(self._outputs)
        for instruction in reversed(self._instructions):
            if instruction.result in needed:
                needed.update(instruction.operands)
        return [instruction for instruction in self._instructions if instruction.result in needed]

    def finish(self) -> Program:
        """Return the finished Program, made from the instructions that were collected.

        Instructions whose results are shared by all records of a series come first. Instructions
        that must run again for every record come last.
        """
        effects = (SYSTEMATIC, *sorted(set(self.paces) - {SYSTEMATIC, RANDOM}, key=str), RANDOM)
        segment = {effect: number for number, effect in enumerate(effects)}
        instructions = sorted(
            self._needed_instructions(), key=lambda i: segment[self.paces[i.result]]
        )
        places, temporaries, rows = self._allocate(instructions)
        code = np.zeros((len(instructions), 11), dtype=np.int64)
        for row, (opcode, result, operands, argument, effect) in zip(
            code, instructions, strict=True
        ):
            addresses = [n for register in (result, *operands) for n in places[register]]
            row[: 3 + len(addresses)] = [opcode, argument, segment[effect], *addresses]
        segment_of = [segment[self.paces[instruction.result]] for instruction in instructions]
        slots = [number for number, value in enumerate(self._scalars) if _varies(value)]
        columns = np.empty((self.records or 1, len(slots)))
        for column, slot in enumerate(slots):
            columns[:, column] = self._scalars[slot]
        scalars = [0.0 if _varies(value) else value for value in self._scalars]
        return Program(
            code=code,
            segments=np.searchsorted(segment_of, np.arange(len(effects) + 1)).astype(np.int64),
            effects=effects,
            data=np.concatenate([*self._data, [0.0]]),
            keys=np.array(self._keys, dtype=np.uint64),
            scalars=np.array([*scalars, *[0.0] * 6]),  # an instruction may read six
            slots=np.array(slots, dtype=np.int64),
            columns=columns,
            temporaries=temporaries,
            rows=rows,
            outputs=len(self._outputs),
            supplied=len(self._supplied),
            correlated=tuple(self._correlated.values()),
        )


class Affine(NamedTuple):
    """A weighted sum, constant + Σ wᵢ·xᵢ, in which each xᵢ is an array of Monte Carlo draws.

    `terms` maps the number that identifies each xᵢ to its weight wᵢ.
    """

    constant: Values
    terms: dict[int, Values]  # each register's weight

    def times(self, factor: Values) -> "Affine":
        return Affine(self.constant * factor, {r: w * factor for r, w in self.terms.items()})

    def plus(self, other: "Affine") -> "Affine":
        terms = dict(self.terms)
        for register, weight in other.terms.items():
            terms[register] = terms[register] + weight if register in terms else weight
        return Affine(self.constant + other.constant, terms)


def _in_register(register: int) -> Affine:
    return Affine(0.0, {register: 1.0})


def _rounded_as_written(graph: Graph, needed: Sequence[int]) -> set[int]:
    """Return the indices of the model's arithmetic operations
    that must not be rearranged for speed.

    Rearranging changes the rounding. For example, min(x, 49)/49 is exactly 1 whenever x > 49, but
    min(x, 49)·(1/49) is slightly less. That matters if the result is then compared with 1, or is
    passed to a function such as acos.
    """
    is_tied: dict[int, bool] = {}  # whether many trials may have one value, from a choice
    for number in needed:
        op, args, _ = graph.nodes[number]
        is_tied[number] = op in _CHOICES or (op in _ARITHMETIC and any(map(is_tied.get, args)))
    steps: set[int] = set()
    for number in reversed(needed):
        op, args, _ = graph.nodes[number]
        if op in _SHARP or number in steps:
            steps.update(n for n in args if is_tied[n] and graph.nodes[n].op in _ARITHMETIC)
    return steps


class Compiler:
    """Translates one measurement model into instructions that draw its inputs and evaluate it."""

    def __init__(self, assembler: Assembler, system: System) -> None:
        self.assembler, self.system = assembler, system
        self._block_of = {member: block for block in system.blocks for member in block.members}
        # Unless they are jointly normal, decaying errors jump, and correlated ones jump together.
        self._clocks = {
            system.variates[member].identity: (*system.variates[block.members[0]].identity, "jumps")
            for block in system.independent_sets
            if system.variates[block.members[0]].effect.time_constant
            and not system.is_normal(block)
            for member in block.members
        }
        self._inverses: dict[int, tuple[str, Affine]] = {}  # the registers of asin x and acos x
        self._terms: dict[int, list[tuple[int, Term]]] = {}
        # Sorted by identity, so that the order in which inputs are stated changes no rounding.
        for number in sorted(
            range(len(system.variates)), key=lambda n: system.variates[n].identity
        ):
            for term in system.variates[number].terms:
                if term.coefficient:
                    self._terms.setdefault(term.input_index, []).append((number, term))

    def add_outputs(self, nodes: Sequence[int]) -> None:
        """Compile some quantities of the model, and make them outputs of the compiled program.

        `nodes` holds the numbers that identify those quantities in the model.
        """
        graph = self.system.graph
        needed = graph.ancestry(nodes)
        uses = Counter([*nodes, *(arg for number in needed for arg in graph.nodes[number].args)])
        values: dict[int, Affine] = {}
        as_written = _rounded_as_written(graph, needed)
        with np.errstate(all="ignore"):
            for number in needed:
                op, args, payload = graph.nodes[number]
                if op == "constant":
                    value = Affine(np.float64(payload), {})
                elif op == "leaf":
                    value = self._input_quantity(payload)
                elif number in as_written and any(values[arg].terms for arg in args):
                    value = self._as_written(op, [values[arg] for arg in args])
                else:
                    value = self._apply(op, [values[arg] for arg in args])
                if len(value.terms) > (1 if uses[number] > 1 else _LONGEST_SUM):
                    value = self._as_one_term(value)
                values[number] = value
        for node in nodes:
            self.assembler.output(self._register(values[node]))

    def _register(self, value: Affine) -> int:
        if len(value.terms) == 1 and not _varies(value.constant) and value.constant == 0:
            ((register, weight),) = value.terms.items()
            if not _varies(weight) and weight == 1:
                return register
        return self.assembler.sum(value.constant, value.terms)

    def _as_one_term(self, value: Affine) -> Affine:
        if len(value.terms) == 1:
            return value
        return Affine(value.constant, {self.assembler.sum(0.0, value.terms): 1.0})

    def _independent_draw(self, variate: Variate, distribution: Distribution, *purpose: str) -> int:
        """Add instructions that draw the source of uncertainty `variate` from `distribution`.

        Return the number that identifies the resulting array of draws.
        """
        # The draws have the source's correlation between records. Correlation with other sources is
        # not applied here.
        assembler, effect, stream = self.assembler, variate.effect, (*variate.identity, *purpose)
        if assembler.records is None or effect.shares_draws:
            return assembler.transformed(assembler.uniform(stream, effect), distribution)
        key = stream_key(assembler.seed, stream)
        if (clock := self._clocks.get(variate.identity)) is None:
            return assembler.correlated(CorrelatedError(key, None, effect))
        error = CorrelatedError(key, stream_key(assembler.seed, clock), effect)
        return assembler.transformed(assembler.correlated(error), distribution)

    def _correlated_draw(self, number: int, block: Block) -> int:
        """Add instructions that draw a source of uncertainty that is correlated with other sources.

        `number` is the index of the source, and `block` describes the correlation. Return an
        integer that identifies the resulting array of draws.
        """
        # The group is drawn from a multivariate normal (JCGM 101 6.4.8), a multivariate t, a
        # Gaussian copula or a table of samples.
        variates, assembler = self.system.variates, self.assembler
        if block.is_table and isinstance(column := variates[number].distribution, Empirical):
            # Every column picks its row by the first column's uniform draw.
            return self._independent_draw(variates[block.members[0]], Empirical(column.by_row))
        weights = block.factor[block.members.index(number)]
        mixed = {
            self._independent_draw(variates[member], Gaussian()): float(weight)
            for member, weight in zip(block.members, weights, strict=True)
            if weight
        }
        normal, distribution = self._register(Affine(0.0, mixed)), variates[number].distribution
        if block.is_group:
            first = variates[block.members[0]]
            radius = self._independent_draw(first, StudentRadius(block.dof), "radius")
            return assembler.emit(kernels.PRODUCT, [normal, radius], [0.0, 1.0, 0.0, 1.0])
        if distribution == Gaussian():
            return normal
        return assembler.transformed(assembler.emit(kernels.TO_UNIFORM, [normal]), distribution)

    def _input_quantity(self, number: int) -> Affine:
        """Compile the input quantity with the index `number`: its estimate plus its drawn errors.

        The result is converted from the input's stated unit to SI units.
        """
        quantity = self.system.inputs[number]
        centre = np.asarray(quantity.estimate, dtype=float)[()]
        # Errors with the same correlation between records and the same basis are summed first.
        sums: dict[tuple[ErrorCorrelation, int], tuple[Values, dict[int, Values]]] = {}
        for index, term in self._terms.get(number, ()):
            variate = self.system.variates[index]
            if block := self._block_of.get(index):
                draw = self._correlated_draw(index, block)
            else:
                draw = self._independent_draw(variate, variate.distribution)
            basis = 1.0 if term.basis is None else term.basis
            weights = sums.setdefault((variate.effect, id(term.basis)), (basis, {}))[1]
            weights[draw] = weights.get(draw, 0.0) + term.coefficient
            if variate.distribution.mean:
                centre = centre - term.scale * variate.distribution.mean
        value = Affine(centre, {})
        for basis, weights in sums.values():
            value = value.plus(self._as_one_term(Affine(0.0, weights)).times(basis))
        return value.times(quantity.factor).plus(Affine(quantity.offset, {}))

    def _emit(self, opcode: int, *arguments: Affine) -> Affine:
        """Add an instruction that applies the operation `opcode` to `arguments`.

        Return an object that stands for the result, and that later instructions can use.
        """
        registers: list[int] = []
        scalars: list[Values] = []
        for argument in arguments:
            terms = self._as_one_term(argument).terms if argument.terms else {self._zero(): 0.0}
            registers += terms.keys()
            scalars += [argument.constant, *terms.values()]
        return _in_register(self.assembler.emit(opcode, registers, scalars))

    def _zero(self) -> int:
        return self.assembler.sum(0.0, {})

    def _pace(self, value: Affine) -> ErrorCorrelation:
        return self.assembler.pace(list(value.terms), [value.constant, *value.terms.values()])

    def _product(self, a: Affine, b: Affine) -> Affine:
        exact, other = (b, a) if a.terms else (a, b)
        # An infinite factor cannot go into the terms: their sum would be ∞ - ∞.
        if not exact.terms and not np.isinf(exact.constant).any():
            return other.times(exact.constant)
        return self._emit(kernels.PRODUCT, a, b)

    def _quotient(self, a: Affine, b: Affine) -> Affine:
        if not b.terms and np.all(b.constant):
            return Affine(a.constant / b.constant, {r: w / b.constant for r, w in a.terms.items()})
        if not b.terms or (a.terms and self._pace(a) == self._pace(b)):
            return self._emit(kernels.QUOTIENT, a, b)
        return self._product(a, self._emit(kernels.RECIPROCAL, b))

    def _power(self, base: Affine, exponent: Affine) -> Affine:
        """Compile base^exponent, by multiplications and a square root where those suffice."""
        if exponent.terms or _varies(exponent.constant):
            return self._emit(kernels.POW, base, exponent)
        base, fixed = self._as_one_term(base), float(exponent.constant)
        inverse = partial(self._quotient, Affine(1.0, {}))
        if abs(fixed) in MULTIPLIED_POWERS:
            return whole_power(base, int(fixed), self._product, inverse)
        if abs(fixed) not in _ROOTED_POWERS:
            return self._emit(kernels.POW, base, exponent)
        power = self._emit(kernels.SQRT, base)
        for _ in range(int(abs(fixed))):
            power = self._product(power, base)
        return power if fixed > 0 else inverse(power)

    def _sine_or_cosine(self, op: str, angle: Affine) -> Affine:
        """Compile the sine or cosine of `angle`, with shortcuts such as cos(acos x) = x."""
        angle = self._as_one_term(angle)
        ((register, weight),) = angle.terms.items()
        is_plain = not (_varies(angle.constant) or _varies(weight)) and angle.constant == 0
        # A conversion to degrees and back may leave a weight that is one rounding away from 1.
        if register in self._inverses and is_plain and abs(weight - 1) <= 2.0**-52:
            inverse, x = self._inverses[register]
            if inverse == f"a{op}":  # cos(acos x) = x
                return self._emit(kernels.WITHIN_ONE, x)
            one = Affine(1.0, {})  # sin(acos x) = √((1 - x)(1 + x)), which is precise near ±1
            x = _in_register(self._register(x))
            return self._emit(kernels.SQRT, self._product(one.plus(x.times(-1.0)), one.plus(x)))
        error = Affine(0.0, angle.terms)
        if not _varies(angle.constant) or self._pace(error) == RANDOM:
            return self._emit(kernels.SIN if op == "sin" else kernels.COS, angle)
        # The angle is a record's value r plus an error e that many records share. In
        # cos(r + e) = cos r·cos e - sin r·sin e, the functions of e are computed only once.
        registers = [self._register(self._emit(f, error)) for f in (kernels.COS, kernels.SIN)]
        sine, cosine = np.sin(angle.constant), np.cos(angle.constant)
        weights = [sine, cosine] if op == "sin" else [cosine, -sine]
        return _in_register(self.assembler.emit(kernels.CLIPPED_SUM2, registers, weights))

    def _as_written(self, op: str, args: list[Affine]) -> Affine:
        """Compile one sum, difference, product or quotient without rearranging it.

        The result then has exactly the same rounding error as in NumPy.
        """
        args = [_in_register(self._register(arg)) if arg.terms else arg for arg in args]
        if op == "div":
            return self._emit(kernels.QUOTIENT, *args)
        return _in_register(self._register(self._apply(op, args)))

    def _apply(self, op: str, args: list[Affine]) -> Affine:
        if not any(arg.terms for arg in args):
            return Affine(OPERATIONS[op].value(*(arg.constant for arg in args)), {})
        if op in ("add", "sub"):
            return args[0].plus(args[1] if op == "add" else args[1].times(-1.0))
        if op in ("mul", "div"):
            return self._product(*args) if op == "mul" else self._quotient(*args)
        if op == "pow":
            return self._power(*args)
        if op in ("sin", "cos"):
            return self._sine_or_cosine(op, args[0])
        result = self._emit(getattr(kernels, OPERATIONS[op].opcode), *args)
        if op in ("asin", "acos"):
            self._inverses[self._register(result)] = op, args[0]
        return result
