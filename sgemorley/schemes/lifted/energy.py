"""The energy of the lifted scheme, as a list of terms on one kinematics."""

from sgemorley.parallel import on_any_rank
from sgemorley.schemes.lifted.kinematics.maps import Kinematics
from sgemorley.schemes.lifted.terms.elasticity import Elasticity
from sgemorley.schemes.lifted.terms.gradient import Gradient
from sgemorley.schemes.lifted.terms.penalty import Penalty
from sgemorley.schemes.lifted.terms.springs import Springs
from sgemorley.schemes.lifted.terms.term import Square


class Energy:
    """The terms that every model has, with the moderate moduli. Twice their sum is

        (C ê, ê) + (D ∇e, ∇e) + Σ p_F ‖[u]‖²_F + springs.

    Attributes:
        squares: The terms that are not zero on this model.
    """

    def __init__(self, kinematics: Kinematics):
        self.kinematics = kinematics
        self.model = model = kinematics.model
        self.penalty = Penalty(kinematics)
        self.springs = Springs(kinematics)
        self.squares: list[Square] = [Elasticity(kinematics), self.penalty]
        if on_any_rank(model.comm, model.materials.of_laws.gradient.rows):
            self.squares.append(Gradient(kinematics))
        if on_any_rank(model.comm, len(self.springs.cells)):
            self.squares.append(self.springs)
