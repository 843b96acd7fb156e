"""What would surprise the user of a design, in plain words."""

from dehum.designs.design import Design


def cautions(design: Design) -> list[str]:
    return []
