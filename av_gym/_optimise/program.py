"""A bounded linear program, built a block at a time and solved by HiGHS."""

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

# Past this, the interior-point method is several times faster than simplex on our time-expanded flows.
_SIMPLEX_COLUMNS = 3_000
# We need the value, not a vertex.
_INTERIOR_POINT = {"solver": "ipm", "run_crossover": "off", "presolve": "off", "ipm_optimality_tolerance": 1e-7}
_STATUS = highspy.HighsModelStatus


class Solution(NamedTuple):
    values: np.ndarray | None
    bound: float  # proven: no solution costs less
    optimal: bool  # if not, time ran out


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

    def put(self, rows: np.ndarray, columns: np.ndarray, value: Any) -> None:
        self._entries.append(list(np.broadcast_arrays(rows, columns, value)))

    def matrix(self) -> Any:
        entries = self._entries or [[np.zeros(0, int)] * 3]
        rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
        return sparse.csc_array((values.astype(float), (rows, columns)), shape=(len(self.limit), len(self.cost)))

    def unit(self) -> float:
        """The typical step between two costs. HiGHS's tolerances are absolute, so it gets costs in this unit.

        The largest cost would not do: beside a huge lost sale, travel would vanish. A power of two scales exactly.
        """
        sizes = np.unique(np.abs(np.append(self.cost, 0)))
        if sizes[-1] == 0:
            return 1.0
        steps = np.diff(sizes)
        steps = np.sort(steps[steps > 1e-13 * sizes[-1]])  # the rest is rounding
        return 2.0 ** math.floor(math.log2(max(steps[(len(steps) - 1) // 2], 1e-10 * sizes[-1])))

    def relax(self, seconds: float = math.inf) -> Solution:
        """Solve without integrality."""
        if len(self.cost) == 0:
            return self._without_columns()
        matrix, unit, large = self.matrix(), self.unit(), len(self.cost) > _SIMPLEX_COLUMNS
        highs = self._load(matrix, unit, seconds, _INTERIOR_POINT if large else {})
        _run(highs, interruptible=large)
        if large and highs.getModelStatus() not in (_STATUS.kOptimal, _STATUS.kTimeLimit):
            # Without presolve, the interior-point method fails where there is no interior, as with no vehicles.
            highs = self._load(matrix, unit, seconds - highs.getRunTime(), {})
            _run(highs, interruptible=True)
        optimal, solution = _is_optimal(highs), highs.getSolution()
        duals = np.array(solution.row_dual) if len(solution.row_dual) == len(self.limit) else np.zeros(len(self.limit))
        values = np.array(solution.col_value) if solution.value_valid else None
        return Solution(values, self._dual_bound(matrix, duals * unit), optimal)

    def for_any_limits(self, usual: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """A quick solver for other limits of rows that are all equalities.

        Each solve starts from the basis of the `usual` limits, so no answer depends on those before it.
        """
        self.limit, rows = usual, np.arange(len(usual), dtype=np.int32)
        highs = self._load(
            self.matrix(), max(np.abs(self.cost).max(), 1e-300), math.inf, {"solver": "simplex", "presolve": "off"}
        )
        highs.run()
        basis, lock = highs.getBasis(), threading.Lock()

        def solve(limits: np.ndarray) -> np.ndarray:
            with lock:
                highs.clearSolver()
                for row, limit in zip(rows.tolist(), limits.tolist(), strict=True):
                    highs.changeRowBounds(row, limit, limit)
                highs.setBasis(basis)
                highs.run()
                _is_optimal(highs)
                return np.array(highs.getSolution().col_value)

        return solve

    def _dual_bound(self, matrix: Any, duals: np.ndarray) -> float:
        """Lagrange's bound holds for any duals, so the solver's tolerances can only make it lower, not wrong."""
        duals = np.nan_to_num(np.where(self.equal, duals, np.minimum(duals, 0)))
        reduced = self.cost - matrix.T @ duals
        return float(self.offset + duals @ self.limit + np.minimum(reduced, 0) @ self.upper)

    def solve(self, seconds: float) -> Solution:
        """Branch and bound, until a solution is proven optimal or time is up."""
        whole, unit = np.flatnonzero(self.integer).astype(np.int32), self.unit()
        if len(whole) == 0:
            return self.relax(seconds)
        options = {"mip_rel_gap": 0.0, **({"mip_lp_solver": "ipm"} if len(self.cost) > _SIMPLEX_COLUMNS else {})}
        highs = self._load(self.matrix(), unit, seconds, options)
        _check(highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8)), "the integer variables")
        # No starting solution: with one, HiGHS 1.16's presolve can stop at it and report a cost that it lacks.
        _run(highs, interruptible=True)
        optimal, info = _is_optimal(highs), highs.getInfo()
        feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        return Solution(
            np.array(highs.getSolution().col_value) if feasible else None,
            info.mip_dual_bound * unit if math.isfinite(info.mip_dual_bound) and info.valid else -math.inf,
            optimal,
        )

    def _without_columns(self) -> Solution:
        if np.where(self.equal, self.limit != 0, self.limit < 0).any():
            raise ValueError("the model is infeasible: it has no variables, and rows that need some")
        return Solution(np.zeros(0), self.offset, True)

    def _load(self, matrix: Any, unit: float, seconds: float, options: dict[str, Any]) -> Any:
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.offset_, model.col_cost_ = self.offset / unit, self.cost / unit
        model.col_lower_, model.col_upper_ = np.zeros(len(self.cost)), self.upper
        model.row_lower_, model.row_upper_ = np.where(self.equal, self.limit, -np.inf), self.limit
        entries = model.a_matrix_
        entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
        highs = highspy.Highs()
        for name, value in {"output_flag": False, "time_limit": max(float(seconds), 1e-3), **options}.items():
            _check(highs.setOptionValue(name, value), f"the option {name} = {value!r}")
        _check(highs.passModel(model), "the model")
        return highs


def _check(status: Any, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise ValueError(f"HiGHS {highspy.Highs().version()} rejects {what}; try another version of highspy")


def _is_optimal(highs: Any) -> bool:
    """False means that time ran out. Any other ending is an error."""
    status = highs.getModelStatus()
    if status not in (_STATUS.kOptimal, _STATUS.kTimeLimit):
        raise ValueError(
            f"HiGHS ended with the status {highs.modelStatusToString(status)!r}; "
            "if the costs differ by many orders of magnitude, bring them closer"
        )
    return bool(status == _STATUS.kOptimal)


def _run(highs: Any, interruptible: bool) -> None:
    """Python handles Ctrl-C only between calls, so a long solve gets a thread. For a short one that costs too much."""
    if not interruptible:
        highs.run()
        return
    done = threading.Event()

    def work() -> None:
        try:
            highs.run()
            highs.resetThreadScheduler(False)  # else the thread's end can deadlock on Windows
        finally:
            done.set()

    highs.HandleUserInterrupt = True
    try:
        # Not a daemon: Python must not shut down under the solver, which stops only at its next check.
        threading.Thread(target=work, name="HiGHS").start()
        while not done.wait(0.1):
            pass
    finally:
        highs.cancelSolve()
