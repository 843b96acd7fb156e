"""Every fixed method, by name."""

from dehum.designs.allpass import Allpass
from dehum.designs.allpass_joint import AllpassJoint
from dehum.designs.biquad import Biquad
from dehum.designs.pole_radius import PoleRadius
from dehum.designs.pole_zero import PoleZero
from dehum.designs.specification import Specification
from dehum.designs.zeros import Zeros

SPECIFICATIONS: dict[str, type[Specification]] = {
    specification.name: specification
    for specification in (Allpass, AllpassJoint, Biquad, PoleRadius, PoleZero, Zeros)
}
