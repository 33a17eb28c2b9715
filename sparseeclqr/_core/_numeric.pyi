"""The numeric core. Every array is checked for its length, and the long calls release the GIL.

Vectors "by slot" have an entry for each row of the system. T is all the factorization's row operations.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Ints: TypeAlias = NDArray[np.integer[Any]]
_Csr: TypeAlias = tuple[_Floats, _Ints, _Ints]  # data, indices, indptr

class Pattern:
    """Families of block rows; see `sparseeclqr.qr._pattern.Pattern` for the tables."""

    rows: int
    columns: int
    def __init__(self, sizes: _Ints, families: _Ints, terms: _Ints, /) -> None: ...
    def incidence(self) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        """The blocks of each block row, as indptr and indices."""

class System:
    """A pattern with numbers. It keeps the arrays that it was made from, which must never change."""

    def matrix(self, wanted: NDArray[np.bool_], /) -> _Csr:
        """The wanted rows, without weights."""

    def possibly_dependent(self, wanted: NDArray[np.bool_], /) -> NDArray[np.bool_]:
        """The wanted rows, less those whose nonzeros alone show them to be in no dependency among these."""

    def natural_units(self) -> _Floats:
        """A power of two for each unknown: its natural size."""

    def multiply(self, x: _Floats, magnitudes: bool = False) -> _Floats:
        """``A x`` without weights, or ``|A| |x|``."""

    def multiply_transposed(self, y: _Floats, magnitudes: bool = False) -> _Floats:
        """``A' y`` without weights, or ``|A|' |y|``."""

    def doubled_residual(self, b: _Floats, x: _Floats, /) -> tuple[_Floats, _Floats]:
        """``b - A x`` without weights, as a high and a low part."""

    def optimality_residual(self, b: _Floats, x: _Floats, r: _Floats, /) -> tuple[_Floats, _Floats]:
        """``b - A x - r`` (without ``r`` in hard rows) and ``-A' r`` for the weighted rows, in doubled precision."""

class Analysis:
    """Each front's block rows, separator and parent."""

    memory_bound: float
    total_work: float
    def __init__(
        self,
        pattern: Pattern,
        order: _Ints,
        cuts: _Ints,
        anchor: _Ints | None,
        latest: _Ints | None,
        earlier: Analysis | None = None,
    ) -> None:
        """Leading fronts are copied from ``earlier``, if `join_patterns` made the pattern from its own."""

    def parents(self) -> NDArray[np.int32]: ...
    def separators(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """Where each front's separator starts, and their blocks."""

    def predict(self, root_weights: _Floats, /) -> tuple[_Ints, _Ints, _Ints, _Floats, float]:
        """Each front's pivots, columns, rows and flops, and the bytes of the whole."""

class Factorization:
    refactorized: int  # fronts that were not taken from the previous factorization
    careful: int  # fronts that the careful kernel made
    kernels: str
    hard_rank: int
    rank: int
    vanished: int  # hard rows that are redundant or in conflict
    carried: int  # times that a hard row was passed to a parent
    largest: float  # soft entry
    smallest: float  # soft pivot
    cancellation: float  # the most that a hard row shrank before it was a pivot
    def reduce(self, b: _Floats, previous: Reduced | None = None) -> Reduced:
        """Weight and transform ``b``, which must never change, repeating nothing that was done for ``previous``."""

    def transform(self, by_slot: _Floats, /) -> _Floats:
        """``T by_slot``."""

    def transform_transposed(self, y: _Floats, noise: float = 0.0) -> _Floats:
        """``T' y``. Sums of hard rows that cancel to under ``noise`` of their terms become zero."""

    def solve(self, c: _Floats, free: _Floats | None = None) -> _Floats:
        """Solve ``R x = c``, with ``c`` by slot. Free unknowns are zero, or taken from ``free``."""

    def solve_transposed(self, g: _Floats, /) -> _Floats:
        """Solve ``R' h = g`` in the pivot columns, for ``h`` by slot."""

    def pivots(self) -> tuple[_Ints, _Ints]:
        """Each pivot's slot and column, in the order of elimination."""

    def triangle(self) -> _Csr:
        """R, with its rows in that order."""

    def front_covariances(self) -> tuple[_Ints, _Ints, _Ints, _Floats]:
        """Where each front's columns start, the columns, where the root of its covariance starts, and the roots."""

class Reduced:
    """A right-hand side after the row operations."""

    def solve(self) -> _Floats: ...
    def solve_checked(self) -> tuple[_Floats, float, float, float]:
        """The solution, its cost, an estimate of its relative error, and ``max|r| / max|x|``."""

    def multipliers(self, x: _Floats, /) -> _Floats:
        """Half of each hard row's multiplier at the solution ``x``, by slot and unrefined."""

    def conditionals(self, layout: Analysis, fronts: _Ints, blocks: _Ints, /) -> tuple[_Floats, _Floats]:
        """Flat gains and offsets: each block is its offset less its gains times its front's separator in ``layout``."""

    def passed_rows(self, hard: bool, /) -> tuple[_Csr, _Floats, _Ints, _Floats]:
        """The rows that the fronts pass on, their right-hand sides, each front's first, and the cost each one left."""

class ChainTolerances:
    def __init__(self, spread: float, range: float, checked: float, accurate: float, /) -> None: ...

class ChainLayout:
    """Where the unknowns of each front of a chain stand."""

class Chain:
    """The factor of a system whose fronts form a path."""

    kernels: str
    def passed_rows(self, front: int, hard: bool, /) -> _Floats:
        """The rows that a front passes on, over its separator, flat."""

class ChainSolver:
    """Solves the systems of one problem in turn, and factorizes only the fronts that have changed."""

    def __init__(self, tolerances: ChainTolerances, /) -> None: ...
    def solve(
        self,
        layout: ChainLayout,
        system: System,
        b: _Floats,
        linear: _Floats | None,
        limits: tuple[Any, ...] | None,
        guess: _Ints | None,
        most_iterations: int,
        damping: _Floats | None,
    ) -> tuple[Chain, _Floats, float, float, float, int, int, tuple[int, _Ints, _Floats] | None] | None:
        """The factor, ``x``, its cost, its seen and unseen error, the rank of all that is held, and the new fronts.

        With limits, the last entry has the iterations, and each one's state and multiplier. None in any doubt.
        ``damping`` has a root weight for each column, and serves where only the limits determine some unknowns.
        """

    def has_clear_pivots(self) -> bool:
        """Whether the last system was factorized with no doubt about its rank."""

    def conditionals(self, chain: Chain, b: _Floats, x: _Floats, /) -> tuple[_Floats, _Floats] | None:
        """Flat gains and offsets of the free unknowns, from the root's child on. ``x`` is the solution for ``b``."""

def chain_layout(analysis: Analysis, /) -> ChainLayout | None:
    """None unless the fronts form a path, and are narrow."""

class Sweeps:
    """Receding-horizon control on a chain, with the arrays of a `Sweeps` and a `Memory` of `sparseeclqr.mpc`."""

    has_written: bool  # whether the last step read all its arguments, and so wrote some or all
    has_failed: bool  # whether it wrote them all, and then found no checked plan
    has_plan: bool  # of the last step in the memory
    cost: float  # of the last plan that was found

    def __init__(self, arrays: Any, memory: Any, tolerances: ChainTolerances, array_type: type, /) -> None: ...
    def step(self, *arguments: Any) -> _Floats | None:
        """The control, from a value or None for each of ``names``. If there is one, ``pending`` gets their copies."""

    def has_clear_pivots(self) -> bool: ...
    def renew(self) -> None:
        """To be called once matrices of the system have been changed."""

    def replan(self) -> bool:
        """Find the plan of the last step in the memory, and say whether that succeeded."""

    def read_plan(self, z: _Floats, /) -> None: ...

class Steps:
    """Least-squares steps on one factorization, as `_core/interior/steps.hpp` states them."""

    def solve(self, gradient: _Floats, targets: _Floats, /) -> tuple[_Floats, _Floats]:
        """The step, and each row's pull."""

def direct_steps(factorization: Factorization, rows: int, /) -> Steps:
    """The rows of the factorization after so many are those of the damping."""

def transposed_steps(
    dual: Factorization,
    singles: _Ints,
    columns: _Ints,
    entries: _Floats,
    others: _Ints,
    weights: _Floats,
    damping: _Floats,
    /,
) -> Steps: ...

class CentralPath:
    """Changes the arrays of an interior point and of its `Sides` in place."""

    def __init__(self, system: System, arrays: tuple[Any, ...], sides: Any, /) -> None: ...
    def linearize(self, delta: float, length: float, force: float, size: float, usual: float, /) -> tuple[float, ...]:
        """The fields of `Residuals` in `_core/interior/central_path.hpp`."""

    def step(self, steps: Steps, /) -> tuple[float, ...]:
        """Those of `StepSizes`."""

class Demands:
    """The loops over the arrays of a `Demands` of `sparseeclqr.nonlinear`. `_core/nonlinear/demands.hpp` has them."""

    def __init__(self, demands: Any, /) -> None: ...
    def misses(self, values: _Floats, /) -> _Floats: ...
    def admissible(self, values: _Floats, allowed: _Floats, multipliers: _Floats, /) -> _Floats: ...
    def gauss_newton(
        self,
        layout: ChainLayout,
        jacobian: System,
        values: _Floats,
        multipliers: _Floats | None,
        guess: _Ints | None,
        least_size: float,
    ) -> tuple[_Floats, _Floats, _Ints] | None:
        """The step, each row's multiplier after it, and each limit's state. None in any doubt."""

class Points:
    """The loops over a nonlinear program's unknowns. A point may go on after its columns."""

    def __init__(self, linear: System, functions: list[tuple[int, int, int, int]], box: Any, /) -> None:
        """Each function has its first row, its sign, its first buffer, and how many it has."""

    def values(self, z: _Floats, b: _Floats, of_functions: list[_Floats], /) -> _Floats: ...
    def linearize(
        self, z: _Floats, b: _Floats, of_functions: list[_Floats], blocks: list[_Floats], /
    ) -> tuple[_Floats, System] | None:
        """The values and the jacobian, or None if one of them is not finite."""

    def moved(self, z: _Floats, step: _Floats, length: float, /) -> _Floats: ...
    def motions(self, z: _Floats, /) -> _Floats: ...
    def share(self, z: _Floats, step: _Floats, least_sizes: _Floats, /) -> tuple[float, float]:
        """The step as a share of the channels' sizes at ``z``, and the largest of those."""

class ConcaveRows:
    """The rows of negative sign among the roots of a Hessian."""

    def __len__(self) -> int: ...

class Cliques:
    """The dense blocks of a Hessian, as `_core/nonlinear/cliques.hpp` describes them."""

    def __init__(self, rows: Pattern, cliques: Pattern, homes: _Ints, /) -> None: ...
    def hessian(self, system: System, weights: _Floats, second_derivatives: list[tuple[int, _Floats]], /) -> _Floats:
        """The flat blocks: the weighted squares of the rows that they hold, plus matrices from some families on."""

    def roots(self, hessian: _Floats, units: _Floats, shift: float, least: float, /) -> tuple[_Floats, ConcaveRows]:
        """The buffer of the cliques' pattern, and which of its rows count with a negative sign."""

class Moves:
    """A factorization of full rank, from either kernel."""

    def newton_step(
        self, concave: ConcaveRows, gradient: _Floats, b: _Floats, accuracy: float, exactness: float, most: int, /
    ) -> tuple[_Floats, _Floats] | None:
        """The step and the hard rows' multipliers, or None if the search for it met negative curvature."""

def chain_moves(layout: ChainLayout, system: System, /) -> Moves | None:
    """Factorizes. None if a pivot is in doubt, or a hard row is redundant."""

def factor_moves(factor: Factorization, /) -> Moves | None:
    """None unless the rank is full, and no hard row is redundant."""

class Update:
    """For a fast factorization whose families from ``first_new`` on, and columns from ``old_columns`` on, are new."""

    def __init__(self, factorization: Factorization, first_new: int, old_columns: int, /) -> None: ...
    def probe(self, signs: _Floats, /) -> float:
        """The largest unknown in the fronts of the new rows and above, with these signs in the soft rows of ``R``."""

    def solve(
        self, b: _Floats, x: _Floats, cost: float, error: float, residual: float, errors: _Floats | None, signs: _Floats
    ) -> tuple[_Floats, _Floats, float, float, float, float]:
        """The new ``x`` and sample of its ``errors``, the error of this step, and the new cost, error and residual."""

def correct(factorization: Factorization, b: _Floats, x: _Floats, /) -> tuple[_Floats, float, float, float, float]:
    """A better ``x``, the relative size of the correction, and then the cost, error and residual of its check."""

def join_patterns(earlier: Pattern, added: Pattern, /) -> Pattern:
    """The families of both, on the blocks of ``added``."""

def shared_families(a: System, b: System, /) -> int:
    """So many leading families have the same blocks and weights in both, and their numbers in the same memory."""

def top_of(
    earlier: Analysis, pattern: Pattern, first_new: int, /
) -> tuple[_Ints, _Ints, _Ints, NDArray[np.int64], NDArray[np.int32]]:
    """The order and cuts of the fronts that new families leave alone, all other blocks, and their incidence."""

def pack_record(
    terms: Any, rhs: Any, weight: Any, index: dict[Any, int], sizes: list[int], array: type, clear_pivot: float, /
) -> bytes | None:
    """A cost's record, with its new keys added to ``index`` and ``sizes``; or None unless it is plainly valid."""

def unpack_records(records: _Floats, offset: int, /) -> tuple[_Ints, _Ints, _Ints, _Floats, _Floats]:
    """Flat tables of families and terms, each record's start, weights and b, if the records stand at ``offset``."""

def make_system(pattern: Pattern, buffers: list[_Floats], root_weights: _Floats, /) -> System: ...
def factorize(
    analysis: Analysis,
    system: System,
    previous: Factorization | None,
    threads: int,
    units: _Floats | None = None,
    noise: float = 0.0,
    rank: float = 0.0,
    weak: float = 0.0,
    delay: bool = False,
    sparing: bool = False,
    local: bool = False,
    keep_passed: bool = True,
) -> Factorization | None:
    """Run the careful kernel if ``units`` is given. Otherwise run the fast one, and return None if it is in doubt.

    Without ``keep_passed`` the fast kernel frees the soft rows that fronts pass on, and no later factorization can
    share its fronts.
    """

def substitute(data: _Floats, indices: _Ints, indptr: _Ints, offsets: _Floats, rows: _Ints, z: _Floats, /) -> None:
    """For each of ``rows`` in turn, set ``z[i]`` to ``offsets[i]`` plus row ``i`` of a CSR matrix times ``z``."""

def motions(z: _Floats, runs: _Ints, offset: float, /) -> _Floats | None:
    """How far each channel moves. None unless one starts ``offset`` times as far from zero as that."""

def recycled(size: int, /) -> _Floats:
    """An array whose numbers are not set, from the memory that the core keeps for reuse."""

def copy_finite(source: _Floats, target: _Floats, /) -> bool:
    """Copy, and tell whether every number is finite."""

def kernel_names() -> list[str]: ...
def use_kernels(name: str, /) -> None:
    """Force a kernel set, or with "" leave the choice to each factorization."""

def connect_blas(dgemm: int, /) -> None: ...
def allow_whole_products(allow: bool, /) -> None:
    """Counts the callers who know the BLAS to be on one thread. With none, its products are cut into small pieces."""
