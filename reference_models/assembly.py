"""Puts a board, its IC and its power stage together as one circuit."""

from bdbench.reference_models.chip.blocks import attach_inputs
from bdbench.reference_models.chip.protection import attach_protections
from bdbench.reference_models.controller import controller_module
from bdbench.reference_models.die import Specimen
from bdbench.reference_models.model import Model


def build_model(specimen: Specimen) -> Model:
    model = Model(specimen)
    attach_inputs(model)
    attach_protections(model)
    controller_module(specimen.part.controller).attach(model)
    return model
