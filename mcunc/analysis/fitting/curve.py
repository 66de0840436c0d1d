"""A record's residual as a function of the coefficients, with its exact derivatives."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.model.equations.graph import Graph, derivative, rounding_bound, summed


class Curve:
    """The residual as a graph.

    The graph's inputs are the `count` coefficients, then a Problem's outputs (the `arguments` of
    the methods), then the `fixed` arrays. `values` are one set of coefficients, or an array by
    trial and coefficient. An argument is an array by record, or by trial and record.
    """

    def __init__(
        self, graph: Graph, residual: int, count: int, outputs: int, fixed: Sequence[Floats] = ()
    ) -> None:
        self.graph, self.residual, self.count, self.fixed = graph, residual, count, list(fixed)
        self.inputs = [graph.intern("leaf", payload=n) for n in range(count + outputs)]
        self.slopes = [derivative(graph, residual, variable) for variable in self.inputs[:count]]

    @classmethod
    def about(cls, graph: Graph, model: int, count: int, arguments: int) -> "Curve":
        """Return the curve of response − model. The response follows the model's arguments."""
        response = graph.intern("leaf", payload=count + arguments)
        return cls(graph, graph.apply("sub", response, model), count, arguments + 1)

    @classmethod
    def linear(cls, count: int) -> "Curve":
        """Return the curve of a linear fit with `count` terms."""
        graph = Graph()
        variables = [graph.intern("leaf", payload=n) for n in range(2 * count)]
        terms = [graph.apply("mul", variables[n], variables[count + n]) for n in range(count)]
        return cls.about(graph, summed(graph, terms), count, count)

    def weighted(self, weights: Floats) -> "Curve":
        """Return the curve with each residual multiplied by the square root of its weight."""
        if np.all(weights == 1):
            return self
        graph = self.graph.copy()
        node = graph.apply("mul", self.residual, graph.intern("leaf", payload=len(self.inputs)))
        return Curve(graph, node, self.count, len(self.inputs) - self.count, [np.sqrt(weights)])

    def _variance(self, moves: Sequence[Floats]) -> tuple[Graph, int, list[Floats]]:
        graph, fixed, squares = self.graph.copy(), list[Floats](), []
        for move in moves:
            terms = []
            for variable, change in zip(self.inputs[self.count :], move, strict=True):
                if change.any():
                    node = graph.intern("leaf", payload=len(self.inputs) + len(fixed))
                    terms.append(
                        graph.apply("mul", derivative(graph, self.residual, variable), node)
                    )
                    fixed.append(change)
            squares.append(graph.apply("mul", *[summed(graph, terms)] * 2))
        return graph, summed(graph, squares), fixed

    def variances(self, values: Floats, arguments: Floats, moves: Sequence[Floats]) -> Floats:
        """Return each residual's variance. A move is the outputs' change at one u of an error."""
        graph, node, fixed = self._variance(moves)
        variances = graph.evaluate([*values, *arguments, *fixed], [node])[node]
        return np.broadcast_to(variances, arguments.shape[1])

    def standardised(self, moves: Sequence[Floats]) -> "Curve":
        """Return the curve with each residual divided by its u. For a line this is York's fit."""
        graph, variance, fixed = self._variance(moves)
        node = graph.apply("div", self.residual, graph.apply("sqrt", variance))
        return Curve(graph, node, self.count, len(self.inputs) - self.count, fixed)

    def stationary_at(self, values: Floats, arguments: Floats) -> "Curve":
        """Return the curve rescaled so that `values` solve its normal equations.

        Each residual is divided by 1 + κ·(β − values), with κ = Jᵀr/rᵀr. As in York's fit, the
        divisor stands for a standard uncertainty that changes with the coefficients β.
        """
        graph, rows = self.graph.copy(), self.linearised(values, arguments)
        kappa = rows[:-1] @ rows[-1] / (rows[-1] @ rows[-1])
        terms = [
            graph.scaled(graph.apply("sub", variable, graph.constant(float(value))), float(factor))
            for variable, value, factor in zip(self.inputs, values, kappa, strict=False)
        ]
        node = graph.apply("div", self.residual, summed(graph, [graph.constant(1), *terms]))
        return Curve(graph, node, self.count, len(self.inputs) - self.count, self.fixed)

    def at(
        self, nodes: Sequence[int], values: Floats, arguments: Sequence[Values] | Floats
    ) -> Floats:
        """Return the values of the nodes, by trial, node and record."""
        variables = [*np.moveaxis(values, -1, 0)[..., None], *arguments, *self.fixed]
        evaluated = self.graph.evaluate(variables, nodes)
        stacked = np.empty((*values.shape[:-1], len(nodes), np.shape(arguments[-1])[-1]))
        for n, node in enumerate(nodes):
            stacked[..., n, :] = evaluated[node]
        return stacked

    def residuals(self, values: Floats, arguments: Sequence[Values] | Floats) -> Floats:
        return self.at([self.residual], values, arguments)[..., 0, :]

    def linearised(self, values: Floats, arguments: Sequence[Values] | Floats) -> Floats:
        """Return the residuals' derivative by each coefficient, and last the residuals."""
        return self.at([*self.slopes, self.residual], values, arguments)

    @cached_property
    def _second_derivatives(self) -> list[list[int]]:
        variables = self.inputs[: self.count]
        return [
            [derivative(self.graph, slope, variable) for variable in variables]
            for slope in self.slopes
        ]

    def slopes_by_output(self, number: int, values: Floats, arguments: Floats) -> Floats:
        node = derivative(self.graph, self.residual, self.inputs[self.count + number])
        return self.at([node], values, arguments)[0, :]

    def curvature(self, values: Floats, arguments: Floats, whitening: Floats) -> Floats:
        """Return the Hessian of half the sum of squares, in the basis of `whitening`."""
        residuals, second_order = (
            self.residuals(values, arguments),
            np.empty((self.count, self.count)),
        )
        for n, nodes in enumerate(self._second_derivatives):
            second_order[n] = self.at(nodes, values, arguments) @ residuals
        return np.asarray(np.eye(self.count) + whitening.T @ second_order @ whitening)

    def rounding(self, values: Floats, arguments: Floats) -> float:
        """Return a bound on the norm of the residuals' rounding errors."""
        bound = rounding_bound(self.graph, self.residual, self.inputs)
        sizes = np.nan_to_num(self.at([bound], values, arguments), posinf=0)
        return float(np.finfo(float).eps * np.linalg.norm(sizes))
