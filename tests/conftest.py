from pathlib import Path

import pytest
from numba.core import typeinfer, types

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """Other people's files, which the project may read but not hold."""
    if not SHARED_DATA.is_dir():
        pytest.skip("needs the reference data in ../shared/data")
    return SHARED_DATA


@pytest.fixture(autouse=True, scope="session")
def no_kernel_turns_words_into_floats():
    """Numba unifies uint64 with int64 as float64, which silently drops a word's low bits."""
    infer = typeinfer.TypeInferer.add_type

    def checked(self, name, kind, *rest, **options):
        before = self.typevars[name].type
        infer(self, name, kind, *rest, **options)
        ours = str(self.func_id.func.__module__).startswith("repackq")
        whole = isinstance(before, types.Integer) and isinstance(kind, types.Integer)
        if ours and whole and isinstance(self.typevars[name].type, types.Float):
            pytest.fail(f"{self.func_id.func_qualname}: {name} mixes {before} and {kind}")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(typeinfer.TypeInferer, "add_type", checked)
        yield
