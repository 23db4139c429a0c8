"""Steady conduction in the cross-section of a finned heat sink, heated by a chip under its base and cooled by air.

As a command, it reads the inputs as JSON on standard input and prints the outputs as JSON.
"""

import json
import sys

import numpy as np
import skfem
from skfem.models.poisson import laplace, mass, unit_load

WIDTH, BASE, CHIP = 40.0, 3.0, 10.0  # mm
HEAT = 250.0  # watts per metre of depth
CONDUCTIVITY = {"copper": 400.0, "aluminium": 200.0, "zinc": 115.0}  # W/(m K)
# The element, and how many cells span a fin, a gap or the base.
MESHES = {"coarse": (skfem.ElementTriP1, 1), "fine": (skfem.ElementTriP2, 4)}


def temperatures(
    fins: int, height: float, thickness: float, cooling: float, material: str, fidelity: str = "fine"
) -> dict[str, float]:
    """Kelvin above the air: the peak at the chip, the coolest fin tip, and the spread across the base.

    `height` and `thickness` are the fins', in mm. `cooling` is the heat transfer coefficient in W/(m² K).
    """
    element, cells = MESHES[fidelity]
    mesh = _mesh(fins, height, thickness, cells)
    basis = skfem.Basis(mesh, element())
    underside = mesh.facets_satisfying(lambda x: x[1] == 0)
    chip = mesh.facets_satisfying(lambda x: (x[1] == 0) & (abs(x[0]) < CHIP / 2000))
    in_air = np.setdiff1d(mesh.boundary_facets(), underside)

    conduction = CONDUCTIVITY[material] * laplace.assemble(basis)
    convection = cooling * mass.assemble(basis.boundary(in_air))
    heating = HEAT / (CHIP / 1000) * unit_load.assemble(basis.boundary(chip))
    rise = skfem.solve(conduction + convection, heating)
    base = rise[basis.get_dofs(underside).all()]
    return {"peak": float(rise.max()), "tip": float(rise.min()), "spread": float(np.ptp(base))}


def _mesh(fins: int, height: float, thickness: float, cells: int) -> skfem.MeshTri:
    """In metres, with x = 0 at the middle of the chip and y = 0 on the underside."""
    pitch = (WIDTH - thickness) / (fins - 1)
    left = -WIDTH / 2 + pitch * np.arange(fins)
    edges = np.unique(np.round([*left, *(left + thickness), -CHIP / 2, CHIP / 2], 6))
    x = np.interp(np.arange((len(edges) - 1) * cells + 1) / cells, np.arange(len(edges)), edges)
    y = np.concatenate([np.linspace(0, BASE, cells + 1)[:-1], np.linspace(BASE, BASE + height, 3 * cells + 1)])
    block = skfem.MeshTri.init_tensor(x / 1000, y / 1000)
    metal = block.elements_satisfying(lambda x: (x[1] < BASE / 1000) | ((1000 * x[0] + WIDTH / 2) % pitch < thickness))
    return block.restrict(metal)


if __name__ == "__main__":
    print(json.dumps(temperatures(**json.load(sys.stdin))))
