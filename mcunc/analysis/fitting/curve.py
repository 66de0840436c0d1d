"""The residual of a least-squares fit as a function of the coefficients, with exact derivatives.

For the equation y = a + b·x, the residual of each data record is y − (a + b·x). The data are passed
as `arguments`, which holds the quantities on the right side (x), followed by the left side (y).
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.model.equations.graph import Graph, derivative, rounding_bound, summed


class Curve:
    """A fit's residual, such as y − (a + b·x), as a function that can be differentiated exactly.

    In the methods, `values` holds the coefficients (a and b), and `arguments` holds the measured
    data (x and y).
    """

    # `count` is the number of coefficients, and `outputs` the number of measured variables. `fixed`
    # holds further arrays, such as weights. `values` has the shape (count,) or (trials, count).
    # Each array in `arguments` has the shape (records,) or (trials, records).

    def __init__(
        self, graph: Graph, residual: int, count: int, outputs: int, fixed: Sequence[Floats] = ()
    ) -> None:
        self.graph, self.residual, self.count, self.fixed = graph, residual, count, list(fixed)
        self.inputs = [graph.intern("leaf", payload=n) for n in range(count + outputs)]
        self.slopes = [derivative(graph, residual, variable) for variable in self.inputs[:count]]

    @classmethod
    def about(cls, graph: Graph, model: int, count: int, arguments: int) -> "Curve":
        """Return the residual function y − f of a fit to the equation y = f.

        `graph` stores parsed expressions, and `model` is the index of f among them. f depends on
        `count` coefficients and on `arguments` measured variables. The residual function takes the
        measured y as one more variable, which comes last.
        """
        response = graph.intern("leaf", payload=count + arguments)
        return cls(graph, graph.apply("sub", response, model), count, arguments + 1)

    @classmethod
    def linear(cls, count: int) -> "Curve":
        """Return the residual function y − Σ βᵢ·xᵢ of a linear fit with `count` coefficients βᵢ."""
        graph = Graph()
        variables = [graph.intern("leaf", payload=n) for n in range(2 * count)]
        terms = [graph.apply("mul", variables[n], variables[count + n]) for n in range(count)]
        return cls.about(graph, summed(graph, terms), count, count)

    def weighted(self, weights: Floats) -> "Curve":
        """Return a copy of this function in which each residual is multiplied by √weight."""
        if np.all(weights == 1):
            return self
        graph = self.graph.copy()
        node = graph.apply("mul", self.residual, graph.intern("leaf", payload=len(self.inputs)))
        return Curve(graph, node, self.count, len(self.inputs) - self.count, [np.sqrt(weights)])

    def _variance_graph(self, moves: Sequence[Floats]) -> tuple[Graph, int, list[Floats]]:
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
        """Return the variance of each record's residual, as caused by random errors in the data.

        `values` are the fit's coefficients. `arguments` holds the data, such as x and y, with the
        shape (variables, records). `moves` has one such array for each independent error. That
        array holds the changes in the data when the error equals its standard uncertainty.
        """
        graph, node, fixed = self._variance_graph(moves)
        variances = graph.evaluate([*values, *arguments, *fixed], [node])[node]
        return np.broadcast_to(variances, arguments.shape[1])

    def standardised(self, moves: Sequence[Floats]) -> "Curve":
        """Return a residual function in which each residual is divided by its standard uncertainty.

        For a straight line, least squares on these residuals is York's fit. `moves` has one array
        for each independent random error, with the shape (variables, records). That array holds the
        changes in the data when the error equals its standard uncertainty.
        """
        graph, variance, fixed = self._variance_graph(moves)
        node = graph.apply("div", self.residual, graph.apply("sqrt", variance))
        return Curve(graph, node, self.count, len(self.inputs) - self.count, fixed)

    def stationary_at(self, values: Floats, arguments: Floats) -> "Curve":
        """Return a modified residual function whose least-squares solution is `values`.

        `values` are coefficients that were corrected for bias, so they do not minimise the original
        sum of squares. With the modified function, ordinary least squares reproduces them.

        Each residual is divided by 1 + κ·(β − `values`), where β are the coefficients. Here κ = Jᵀr
        / rᵀr, with the residuals r and their Jacobian J at `values`.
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
        """Evaluate several expressions of a fit, such as the residual and its derivatives.

        `nodes` holds the indices of the expressions, `values` the coefficients, and `arguments` the
        measured data. The result has the shape (expressions, records). If `values` has the shape
        (trials, coefficients), the result has the shape (trials, expressions, records).
        """
        variables = [*np.moveaxis(values, -1, 0)[..., None], *arguments, *self.fixed]
        evaluated = self.graph.evaluate(variables, nodes)
        stacked = np.empty((*values.shape[:-1], len(nodes), np.shape(arguments[-1])[-1]))
        for n, node in enumerate(nodes):
            stacked[..., n, :] = evaluated[node]
        return stacked

    def residuals(self, values: Floats, arguments: Sequence[Values] | Floats) -> Floats:
        return self.at([self.residual], values, arguments)[..., 0, :]

    def linearised(self, values: Floats, arguments: Sequence[Values] | Floats) -> Floats:
        """Return a fit's residuals r and their derivatives at the coefficients β = `values`.

        The result has the shape (coefficients + 1, records). Row i holds ∂r/∂βᵢ, and the last row
        holds r. If `values` has the shape (trials, coefficients), the result gets a first axis for
        the trials too.
        """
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
        """Return Wᵀ·H·W, where H is the Hessian of half the sum of squared residuals.

        H is taken at the coefficients `values`. W is `whitening`, a matrix such that J·W has
        orthonormal columns, where J is the Jacobian of the residuals. For a linear fit, the result
        is the identity matrix.
        """
        residuals, second_order = (
            self.residuals(values, arguments),
            np.empty((self.count, self.count)),
        )
        for n, nodes in enumerate(self._second_derivatives):
            second_order[n] = self.at(nodes, values, arguments) @ residuals
        return np.asarray(np.eye(self.count) + whitening.T @ second_order @ whitening)

    def rounding(self, values: Floats, arguments: Floats) -> float:
        """Return an upper bound on the Euclidean norm of the residuals' floating-point errors."""
        bound = rounding_bound(self.graph, self.residual, self.inputs)
        sizes = np.nan_to_num(self.at([bound], values, arguments), posinf=0)
        return float(np.finfo(float).eps * np.linalg.norm(sizes))
