"""Helium in PyQMC: a Hartree–Fock determinant in a small basis, times its default Jastrow."""

import functools
import warnings
from typing import Any

import numpy as np
import pyqmc.api as pyq
from numba.core.errors import NumbaExperimentalFeatureWarning
from pyscf import gto, scf

warnings.simplefilter("ignore", NumbaExperimentalFeatureWarning)


@functools.cache
def _system() -> tuple[Any, Any]:
    atom = gto.M(atom="He 0 0 0", basis="6-31g", verbose=0)
    orbitals = {"evaluate_orbitals_with": "numba"}  # faster than its default, pyscf
    trial, _ = pyq.generate_wf(atom, scf.RHF(atom).run(), slater_kws=orbitals)
    return atom, trial


def energy(walkers: int, dt: float, blocks: int, steps_per_block: int, seed: int) -> float:
    np.random.seed(seed)  # noqa: NPY002 (PyQMC draws from the global generator)
    atom, trial = _system()
    table, _, _ = pyq.rundmc(
        trial,
        pyq.initial_guess(atom, walkers),
        tstep=dt,
        nblocks=blocks,
        nsteps_per_block=steps_per_block,
        accumulators={"energy": pyq.EnergyAccumulator(atom)},
        vmc_warmup=1,
    )
    return float(table["energytotal"][blocks // 2 :].mean())
