"""Ground states by DMRG, with block2, written out as determinants."""

import tempfile
from pathlib import Path

import numpy as np

from repackq.errors import import_extra

BOND_DIMENSION = 64


def ground_state(path: Path, smallest: float) -> dict[str, np.ndarray]:
    """The DMRG energy, and the determinants whose amplitudes exceed `smallest`, largest first.

    A site is a spatial orbital. Particle number and S_z are conserved.
    """
    core = import_extra("pyblock2.driver.core", extra="paper", purpose="DMRG")
    with tempfile.TemporaryDirectory() as scratch:
        driver = core.DMRGDriver(
            scratch=scratch, symm_type=core.SymmetryTypes.SZ, n_threads=1, stack_mem=2 << 30
        )
        driver.bw.b.Random.rand_seed(1)
        electrons, constant, one_body, two_body = _integrals(path, driver)
        orbitals = len(one_body)
        driver.initialize_system(n_sites=orbitals, n_elec=electrons, spin=0)
        mpo = driver.get_qc_mpo(one_body, two_body, ecore=constant, iprint=0)
        occupations = [1.95 if 2 * p < electrons else 0.05 for p in range(orbitals)]
        mps = driver.get_random_mps("ground", bond_dim=BOND_DIMENSION, occs=occupations)
        driver.dmrg(
            mpo,
            mps,
            n_sweeps=14,
            tol=1e-6,
            bond_dims=[BOND_DIMENSION],
            noises=[1e-4] * 4 + [1e-5] * 4 + [0],
            thrds=[1e-7] * 8 + [1e-9],
        )
        # A two-site centre holds more than χ allows, so the state is cut to one site first.
        mps = driver.adjust_mps(mps, dot=1)[0]
        energy = driver.dmrg(mpo, mps, n_sweeps=2, bond_dims=[BOND_DIMENSION], noises=[0])
        sites, amplitudes = driver.get_csf_coefficients(mps, cutoff=smallest, iprint=0)
    order = np.argsort(-np.abs(amplitudes), kind="stable")
    # block2 numbers a site's states 0, alpha, beta, both: bit 0 is qubit 2p, bit 1 is 2p + 1.
    bits = np.stack([sites & 1, sites >> 1], axis=2).reshape(len(sites), -1)
    return {"energy": np.array(energy), "bits": bits[order], "amplitudes": amplitudes[order]}


def _integrals(path, driver):
    if path.suffix == ".npz":
        with np.load(path) as file:
            return int(file["NELEC"]), float(file["ECORE"]), file["H1"], file["H2"]
    driver.read_fcidump(str(path), pg="c1", iprint=0)
    return driver.n_elec, driver.ecore, driver.h1e, driver.g2e
