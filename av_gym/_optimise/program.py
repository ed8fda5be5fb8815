"""A bounded linear program, built a block at a time and solved by HiGHS."""

import math
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

# Past this, the interior-point method is several times faster than simplex on our time-expanded flows.
_SIMPLEX_COLUMNS = 3_000


class Solution(NamedTuple):
    values: np.ndarray | None
    bound: float  # proven: no solution costs less
    optimal: bool


class Program:
    """Minimise `offset + cost @ x` for `0 <= x <= upper`, with rows that are equal to or at most a limit."""

    def __init__(self, offset: float) -> None:
        self.offset = offset
        self.cost, self.upper, self.integer = np.zeros(0), np.zeros(0), np.zeros(0, bool)
        self.limit, self.equal = np.zeros(0), np.zeros(0, bool)
        self._entries: list[list[np.ndarray]] = []

    def add_columns(self, cost: np.ndarray, upper: Any, integer: bool) -> np.ndarray:
        first = len(self.cost)
        self.cost = np.append(self.cost, cost)
        self.upper = np.append(self.upper, np.broadcast_to(upper, len(cost)))
        self.integer = np.append(self.integer, np.full(len(cost), integer))
        return np.arange(first, len(self.cost))

    def add_rows(self, limit: np.ndarray, equal: bool) -> np.ndarray:
        first = len(self.limit)
        self.limit, self.equal = (np.append(self.limit, limit), np.append(self.equal, np.full(len(limit), equal)))
        return np.arange(first, len(self.limit))

    def put(self, rows: np.ndarray, columns: np.ndarray, value: float) -> None:
        self._entries.append(list(np.broadcast_arrays(rows, columns, value)))

    def matrix(self) -> Any:
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        return sparse.csc_array((values.astype(float), (rows, columns)), shape=(len(self.limit), len(self.cost)))

    def relax(self, seconds: float = math.inf) -> Solution:
        """Solve without integrality."""
        highs = self._load(seconds)
        if len(self.cost) > _SIMPLEX_COLUMNS:
            highs.setOptionValue("solver", "ipm")
            highs.setOptionValue("run_crossover", "off")  # we need the value, not a vertex
            highs.setOptionValue("presolve", "off")
            highs.setOptionValue("ipm_optimality_tolerance", 1e-7)
        highs.run()
        solution = highs.getSolution()
        duals = np.array(solution.row_dual) if len(solution.row_dual) == len(self.limit) else np.zeros(len(self.limit))
        values = np.array(solution.col_value) if solution.value_valid else None
        return Solution(values, self._dual_bound(duals), highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    def _dual_bound(self, duals: np.ndarray) -> float:
        """Lagrange's bound holds for any duals, so the solver's tolerances can only make it lower, not wrong."""
        duals = np.nan_to_num(np.where(self.equal, duals, np.minimum(duals, 0)))
        reduced = self.cost - self.matrix().T @ duals
        return float(self.offset + duals @ self.limit + np.minimum(reduced, 0) @ self.upper)

    def solve(self, seconds: float) -> Solution:
        """Branch and bound, until a solution is proven optimal or time is up."""
        highs = self._load(seconds)
        whole = np.flatnonzero(self.integer).astype(np.int32)
        highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
        highs.setOptionValue("mip_rel_gap", 0.0)
        if len(self.cost) > _SIMPLEX_COLUMNS:
            highs.setOptionValue("mip_lp_solver", "ipm")
        # No starting solution: with one, HiGHS 1.16's presolve can stop at it and report a cost that it lacks.
        highs.run()
        info = highs.getInfo()
        feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        return Solution(
            np.array(highs.getSolution().col_value) if feasible else None,
            info.mip_dual_bound if math.isfinite(info.mip_dual_bound) and info.valid else -math.inf,
            highs.getModelStatus() == highspy.HighsModelStatus.kOptimal,
        )

    def _load(self, seconds: float) -> Any:
        model, matrix = highspy.HighsLp(), self.matrix()
        model.num_row_, model.num_col_ = matrix.shape
        model.offset_, model.col_cost_ = self.offset, self.cost
        model.col_lower_, model.col_upper_ = np.zeros(len(self.cost)), self.upper
        model.row_lower_, model.row_upper_ = np.where(self.equal, self.limit, -np.inf), self.limit
        model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = (
            matrix.indptr,
            matrix.indices,
            matrix.data,
        )
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("time_limit", max(float(seconds), 1e-3))
        highs.passModel(model)
        return highs
