"""The residual of a least-squares fit as a function of the coefficients, with exact derivatives.

A *record* is one row of the data. The *arguments* are the data that enter a residual: the
quantities on the right side of the equation, and last the response on the left side.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.model.equations.graph import Graph, derivative, rounding_bound, summed


class Curve:
    """The residual of a fit, response − model, as a graph of operations that can be differentiated.

    The graph's inputs are `count` coefficients, then `outputs` data arrays, then the `fixed`
    arrays, such as weights. In the methods, `values` are the coefficients, with the shape (count,)
    or (trials, count). `arguments` are the data arrays, each with the shape (records,) or (trials,
    records).
    """

    def __init__(
        self, graph: Graph, residual: int, count: int, outputs: int, fixed: Sequence[Floats] = ()
    ) -> None:
        self.graph, self.residual, self.count, self.fixed = graph, residual, count, list(fixed)
        self.inputs = [graph.intern("leaf", payload=n) for n in range(count + outputs)]
        self.slopes = [derivative(graph, residual, variable) for variable in self.inputs[:count]]

    @classmethod
    def about(cls, graph: Graph, model: int, count: int, arguments: int) -> "Curve":
        """Return the Curve for the residual response − model, where `model` is a node of `graph`.

        The model has `count` coefficients and `arguments` data arrays. The response is added as one
        more data array after those.
        """
        response = graph.intern("leaf", payload=count + arguments)
        return cls(graph, graph.apply("sub", response, model), count, arguments + 1)

    @classmethod
    def linear(cls, count: int) -> "Curve":
        """Return the Curve for the residual y − Σ βᵢ·xᵢ of a linear fit with `count` coefficients
        βᵢ.
        """
        graph = Graph()
        variables = [graph.intern("leaf", payload=n) for n in range(2 * count)]
        terms = [graph.apply("mul", variables[n], variables[count + n]) for n in range(count)]
        return cls.about(graph, summed(graph, terms), count, count)

    def weighted(self, weights: Floats) -> "Curve":
        """Return a Curve in which each record's residual is multiplied by the square root of its
        weight.
        """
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
        """Return the variance that random errors in the data give to each record's residual.

        `values` are the coefficients, and `arguments` the data, with the shape (data arrays,
        records). `moves` has an array of that shape for each independent error: the change of the
        data when that error is one standard uncertainty.
        """
        graph, node, fixed = self._variance_graph(moves)
        variances = graph.evaluate([*values, *arguments, *fixed], [node])[node]
        return np.broadcast_to(variances, arguments.shape[1])

    def standardised(self, moves: Sequence[Floats]) -> "Curve":
        """Return a Curve in which each residual is divided by its standard uncertainty.

        `moves` has an array (data arrays, records) for each independent random error: the change of
        the data when that error is one standard uncertainty. For a straight line, minimising these
        residuals is York's fit.
        """
        graph, variance, fixed = self._variance_graph(moves)
        node = graph.apply("div", self.residual, graph.apply("sqrt", variance))
        return Curve(graph, node, self.count, len(self.inputs) - self.count, fixed)

    def stationary_at(self, values: Floats, arguments: Floats) -> "Curve":
        """Return a rescaled Curve whose sum of squares is stationary at the coefficients `values`.

        This lets ordinary least squares reproduce a bias-corrected estimate. Each residual r is
        divided by 1 + κ·(β − `values`), where β are the coefficients, κ = Jᵀr/rᵀr, and J is the
        Jacobian. As in York's fit, the divisor acts as a standard uncertainty that depends on β.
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
        """Evaluate the graph's `nodes` for the coefficients `values` and the data `arguments`.

        The result has the shape (nodes, records), or (trials, nodes, records) if `values` has a row
        for each trial.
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
        """Return the Jacobian of the residuals and the residuals themselves, in one array.

        Its shape is (coefficients + 1, records), with a leading axis if `values` has a row for each
        trial. Row i holds ∂r/∂βᵢ at the coefficients β = `values`, and the last row holds r.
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
        """Return Wᵀ·H·W, where H is the Hessian of half the sum of squared residuals at `values`.

        W is `whitening`, the matrix that makes the columns of the Jacobian J·W orthonormal. For a
        linear fit the result is the identity matrix.
        """
        residuals, second_order = (
            self.residuals(values, arguments),
            np.empty((self.count, self.count)),
        )
        for n, nodes in enumerate(self._second_derivatives):
            second_order[n] = self.at(nodes, values, arguments) @ residuals
        return np.asarray(np.eye(self.count) + whitening.T @ second_order @ whitening)

    def rounding(self, values: Floats, arguments: Floats) -> float:
        """Return an upper bound on the floating-point error of the residual vector (Euclidean
        norm).
        """
        bound = rounding_bound(self.graph, self.residual, self.inputs)
        sizes = np.nan_to_num(self.at([bound], values, arguments), posinf=0)
        return float(np.finfo(float).eps * np.linalg.norm(sizes))
