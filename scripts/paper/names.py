"""What the figures and tables call things."""

MOLECULES = {
    "lih": "LiH",
    "beh2": "BeH₂",
    "h6": "H₆",
    "h2o": "H₂O",
    "nh3": "NH₃",
    "ch4": "CH₄",
    "owp": "OWP",
}

STATES = {"dmrg": "DMRG, χ = 64", "hf": "Hartree-Fock", "product": "Random product state"}

METHODS = {
    "ungrouped": "Ungrouped",
    "sorted-insertion": "Sorted insertion",
    "posthoc": "Post-hoc",
    "adhoc-l2": "Ad-hoc, same shots",
    "adhoc": "Ad-hoc, optimal",
    "auto": "auto",
    "auto-hf": "auto, HF prior",
}
