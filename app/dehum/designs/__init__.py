"""Fixed filters: from a specification to coefficients, their analysis, and code to take away."""

from dehum.designs.catalogue import SPECIFICATIONS, implied_method
from dehum.designs.design import Design
from dehum.designs.specification import Specification

__all__ = ["SPECIFICATIONS", "Design", "Specification", "implied_method"]
