"""Symmetric matrices that are linear in the trained numbers, and the derivatives of their log-determinants.

Each number multiplies a few terms αβᵀ + βαᵀ, whose vectors come from one list. All derivatives then follow from the
inner products of those vectors in the matrix's inverse, without forming any term.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from scipy.sparse import csr_array
from torch import Tensor

_TERMS_AT_ONCE = 96  # keeps the arrays of a large island's Hessian in the processor's cache


class Term(NamedTuple):
    """factor·number·(αβᵀ + βαᵀ)."""

    number: int  # its position among the trained numbers
    first: int  # the position of α in the list of vectors
    second: int  # that of β
    factor: float


class LinearMatrix:
    """A constant matrix plus terms. `vectors` holds the list, one in each row."""

    def __init__(self, constant: Tensor, vectors: Tensor, terms: Sequence[Term], numbers: int) -> None:
        self.vectors = vectors
        self._columns = csr_array(vectors.T.numpy())  # most vectors have only a few entries
        self._constant = constant
        self._numbers = numbers
        self._number = torch.tensor([term.number for term in terms])
        self._first = torch.tensor([term.first for term in terms])
        self._second = torch.tensor([term.second for term in terms])
        self._factor = torch.tensor([term.factor for term in terms], dtype=torch.float64)

    def at(self, numbers: Tensor) -> Tensor:
        """The matrix."""
        weights = (self._factor * numbers[self._number]).numpy()
        count = len(self.vectors)
        by_vector = csr_array((weights, (self._first.numpy(), self._second.numpy())), shape=(count, count))
        half = torch.from_numpy(self._columns @ (by_vector @ self.vectors.numpy()))
        return self._constant + half + half.T

    def _by_number(self, by_term: Tensor) -> Tensor:
        """Add up the terms' entries (terms, ...) for each trained number."""
        return torch.zeros(self._numbers, *by_term.shape[1:], dtype=torch.float64).index_add_(0, self._number, by_term)

    def trace_gradient(self, products: Tensor) -> Tensor:
        """The gradient of trace(X·matrix), for a symmetric X with these inner products αᵀXβ of the vectors."""
        return self._by_number(2 * self._factor * products[self._first, self._second])

    def bilinear_gradients(self, left: Tensor, right: Tensor) -> Tensor:
        """The gradients (numbers, k) of aᵀ·matrix·b for k pairs, from the vectors' products (vectors, k) with each."""
        by_term = left[self._first] * right[self._second] + left[self._second] * right[self._first]
        return self._by_number(self._factor[:, None] * by_term)

    def add_trace_hessian(self, hessian: Tensor, products: Tensor, others: Tensor) -> None:
        """Add trace(X·∂matrix·Y·∂matrix) for each pair of numbers, from the vectors' inner products in X and in Y.

        With X = Y the matrix's inverse, that is the Hessian of −log det.
        """
        for start in range(0, len(self._number), _TERMS_AT_ONCE):
            some = slice(start, start + _TERMS_AT_ONCE)
            by_term = torch.zeros(len(self._number), len(self._number[some]), dtype=torch.float64)
            for left, right in ((products, others), (others, products)):
                of_first = (left[self._first[some]] * self._factor[some, None]).T.contiguous()
                of_second = right[self._second[some]].T.contiguous()
                by_term.addcmul_(of_first.index_select(0, self._first), of_second.index_select(0, self._second))
                by_term.addcmul_(of_first.index_select(0, self._second), of_second.index_select(0, self._first))
            by_number = self._by_number(by_term.mul_(self._factor[:, None]))
            hessian.index_add_(0, self._number[some], by_number.T.contiguous())
