"""The plot of an extrapolation to no noise."""

from typing import TYPE_CHECKING, Any

import numpy as np

from repackq.errors import InputError, import_extra

if TYPE_CHECKING:
    from repackq.estimation.result import Result


def plot_extrapolation(result: "Result", ax: Any) -> Any:
    if (fit := result.extrapolation) is None:
        raise InputError('only the result of a run with mitigation="state" has an extrapolation')
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", extra="plots", purpose="plotting")
        ax = pyplot.subplots(layout="constrained")[1]
    constant, levels = result.hamiltonian.constant, np.linspace(0, fit.levels[-1], 100)
    curve = [constant + fit.amplitudes @ np.exp(-level * fit.rates) for level in levels]
    ax.plot(levels, curve, color="0.6", label="Fit: an exponential for each term")
    for level, energy, error, marker, label in (
        (1, result.raw_energy, result.raw_std_error, "s", "As read"),
        (fit.levels, constant + fit.energies, fit.std_errors, "o", "Readout corrected"),
        (0, result.energy, result.std_error, "D", "Result"),
    ):
        ax.errorbar(level, energy, 1.96 * error, fmt=marker, capsize=4, label=label)
    ax.set(xlabel="Noise level (runs of each CZ layer)", ylabel="Energy", xticks=(0, *fit.levels))
    ax.set_title(
        f"{result.energy:.6g} ± {result.std_error:.2g}, from {fit.signal:.0%} of the signal"
    )
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend(frameon=False)
    return ax
