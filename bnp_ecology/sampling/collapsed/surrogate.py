"""A few nodes that stand in for all the atoms, in the force of a Hamiltonian move.

A likelihood is close to a polynomial in p, and the mixture's Gaussian quadrature with n nodes is exact to
the degree 2n - 1 (Golub and Welsch 1969). The Metropolis test uses every atom, so nothing is approximated.
"""

import math

import numpy as np

from bnp_ecology.likelihoods.columns import NODE_LOG_ODDS, NODE_ODDS, WEIGHT
from bnp_ecology.numerics.compiled import helper, inlined
from bnp_ecology.numerics.simd import vexp, vlog
from bnp_ecology.sampling.collapsed.state import Flight

MOST_NODES = 24
_MOST_ROTATIONS = 30


@inlined
def _recurrence(log_odds: np.ndarray, mass: np.ndarray, total: float, size: int, flight: Flight) -> int:
    """Lanczos's method, for the Jacobi matrix. Returns its size, which is smaller if the atoms are few."""
    p, now, before = flight.polynomials[0], flight.polynomials[1], flight.polynomials[2]
    diagonal, beside, link = flight.jacobi[0], flight.jacobi[1], 0.0
    for atom in range(len(mass)):
        p[atom], now[atom], before[atom] = 1 / (1 + vexp(-log_odds[atom])), math.sqrt(mass[atom] / total), 0.0
    for k in range(size):
        mean = square = 0.0
        for atom in range(len(mass)):
            mean += p[atom] * now[atom] * now[atom]
        for atom in range(len(mass)):
            before[atom] = (p[atom] - mean) * now[atom] - link * before[atom]
            square += before[atom] * before[atom]
        link = math.sqrt(square)
        diagonal[k], beside[k] = mean, link
        if link < 1e-7:
            return k + 1
        for atom in range(len(mass)):
            now[atom], before[atom] = before[atom] / link, now[atom]
    return size


@inlined
def _diagonalise(diagonal: np.ndarray, beside: np.ndarray, first: np.ndarray, size: int) -> None:
    """QR steps with Wilkinson's shift. ``first`` ends as the first entry of each eigenvector."""
    for k in range(size):
        first[k] = k == 0
    for last in range(size - 1, 0, -1):
        for _ in range(_MOST_ROTATIONS):
            link = beside[last - 1]
            if abs(link) < 1e-11:
                break
            gap = (diagonal[last - 1] - diagonal[last]) / 2
            shift = diagonal[last] - link * link / (
                gap + math.copysign(math.sqrt(gap * gap + link * link), gap)
            )
            x, bulge = diagonal[0] - shift, beside[0]
            for k in range(last):
                length = math.sqrt(x * x + bulge * bulge)
                c, s = (x / length, bulge / length) if length > 1e-150 else (1.0, 0.0)
                if k:
                    beside[k - 1] = c * x + s * bulge
                upper, lower, link = diagonal[k], diagonal[k + 1], beside[k]
                diagonal[k] = c * c * upper + 2 * c * s * link + s * s * lower
                diagonal[k + 1] = upper + lower - diagonal[k]
                x = beside[k] = c * s * (lower - upper) + (c * c - s * s) * link
                bulge, beside[k + 1] = s * beside[k + 1], c * beside[k + 1]
                first[k], first[k + 1] = c * first[k] + s * first[k + 1], c * first[k + 1] - s * first[k]
            beside[last] = 0.0


@helper
def place_nodes(log_odds: np.ndarray, mass: np.ndarray, size: int, flight: Flight, nodes: np.ndarray) -> int:
    """At most ``size`` nodes for these atoms. Returns how many."""
    total = 0.0
    for atom in range(len(mass)):
        total += mass[atom]
    if len(mass) <= size:
        for atom in range(len(mass)):
            node, x = nodes[atom], min(max(log_odds[atom], -300.0), 300.0)
            node[NODE_LOG_ODDS], node[NODE_ODDS], node[WEIGHT] = x, vexp(x), mass[atom] / total
        return len(mass)
    size = _recurrence(log_odds, mass, total, size, flight)
    roots, first = flight.jacobi[0], flight.jacobi[2]
    flight.jacobi[1, size - 1] = 0.0
    _diagonalise(roots, flight.jacobi[1], first, size)
    for root in range(size):
        # In ascending order, so that a node keeps its place when the atoms move a little.
        k = 0
        for other in range(size):
            k += roots[other] < roots[root] or (roots[other] == roots[root] and other < root)
        p = min(max(roots[root], 1e-12), 1 - 1e-12)
        nodes[k, NODE_ODDS], nodes[k, WEIGHT] = p / (1 - p), first[root] * first[root]
        nodes[k, NODE_LOG_ODDS] = vlog(nodes[k, NODE_ODDS])
    return size
