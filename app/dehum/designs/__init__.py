"""Fixed filters: from a specification to coefficients, their analysis, and code to take away."""

from dehum.designs.catalogue import SPECIFICATIONS, implied_method
from dehum.designs.description import describe
from dehum.designs.design import Design
from dehum.designs.exports import EXPORT_FORMATS, Export, export
from dehum.designs.schema import Description
from dehum.designs.specification import Specification

__all__ = [
    "EXPORT_FORMATS",
    "SPECIFICATIONS",
    "Description",
    "Design",
    "Export",
    "Specification",
    "describe",
    "export",
    "implied_method",
]
