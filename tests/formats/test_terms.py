import bz2
import gzip
import lzma
import marshal
import pickle
import subprocess
import sys

import numpy as np
import pytest

import repackq as rq
from repackq.formats import limits
from repackq.formats.operators import labels, sums
from tests.formats.samples import CONSTANT, TERMS, TEXT
from tests.support import random_terms


def assert_is_the_sample(h):
    assert (h.terms(), h.constant) == (TERMS, CONSTANT)


@pytest.mark.parametrize("name", TEXT)
def test_every_layout_gives_the_same_operator(saved, name):
    assert_is_the_sample(rq.load_hamiltonian(saved(TEXT[name])))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings_and_line_ends_change_nothing(saved, encoding, ending):
    for text in TEXT.values():
        assert_is_the_sample(
            rq.load_hamiltonian(saved(text.replace("\n", ending).encode(encoding)))
        )


@pytest.mark.parametrize("encoding", ["cp1252", "mac-roman", "cp850"])
def test_a_title_in_a_legacy_code_page_is_skipped(saved, encoding):
    h = rq.load_hamiltonian(saved(TEXT["notes"].encode(encoding)))
    assert_is_the_sample(h)
    assert "code page" in h.source["encoding"]


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compressed_text_is_unpacked(saved, module):
    packed = module.compress(TEXT["csv"].encode("utf-16"))
    assert_is_the_sample(rq.load_hamiltonian(saved(packed)))
    with pytest.raises(rq.InputError, match="cut short"):
        rq.load_hamiltonian(saved(packed[:-12]))


@pytest.mark.parametrize("width", [1, 63, 64, 65, 200])
def test_dense_and_sparse_labels_agree_across_batches(saved, monkeypatch, width):
    monkeypatch.setattr(labels, "_BATCH", 7)
    terms = random_terms(np.random.default_rng(width), width, 40, weight=5)
    terms.pop("I" * width, None)
    lines = (
        f"{c!r} [" + " ".join(f"{p}{k}" for k, p in enumerate(label) if p != "I") + "]"
        for label, c in terms.items()
    )
    assert dict(rq.load_hamiltonian(saved(" +\n".join(lines)), num_qubits=width).terms()) == terms
    backwards = saved("".join(f"{c!r} {label[::-1]}\n" for label, c in terms.items()))
    assert dict(rq.load_hamiltonian(backwards, reverse=True).terms()) == terms


@pytest.mark.parametrize(
    "line", ["{c} {dense}\n", "{dense}\t{c}\n", "{c} {sparse}\n", "({c}+0j) [{sparse}] +\n"]
)
def test_lines_read_in_bulk_keep_their_values_and_places(saved, monkeypatch, line):
    monkeypatch.setattr(sums, "_BLOCK", 200)
    terms = random_terms(np.random.default_rng(0), 12, 100)
    lines = [
        line.format(c=c, dense=p, sparse=" ".join(f"{a}{k}" for k, a in enumerate(p)))
        for p, c in terms.items()
    ]
    lines[40] += "\n"
    assert dict(rq.load_hamiltonian(saved("".join(lines).rstrip("+\n"))).terms()) == terms
    for k in range(70, 76):
        faulty = [*lines[:k], line.format(c="1e999", dense="X" * 12, sparse="X0"), *lines[k:]]
        with pytest.raises(rq.InputError, match=f"line {k + 2}: .*inf"):
            rq.load_hamiltonian(saved("".join(faulty).rstrip("+\n")))


FAULTS = {
    "1 XIZ\n2 XQZ\n": 'line 2: "XQZ" holds the letter Q',
    "1 XQZ\n2 XIZ\n": 'line 1: "XQZ" holds the letter Q',
    "ABC 1\nXIZ 2\n": 'line 1: "ABC" holds the letter A',
    "XQ\n1.0\nXX\n2.0\n": 'line 1: "XQ" holds the letter Q',
    "0.5 QQ\n": 'line 1: "QQ" holds the letter Q',
    "1 [X0] +\n2 [Q1]": "line 2.*holds the letter Q",
    "XQ,1\nXX,2\n": "line 1.*holds the letter Q",
    '{"XX": 1,\n"XQ": 2}': "line 2, entry 2.*holds the letter Q",
    "1 XIZ\n\n2 XI\n": 'line 3: "XI" has length 2',
    "1 XIZ\n2 I": 'line 2: "I" has length 1',
    "1 X0 Z2\n2 Z": "line 2.*cut short",
    "1 XX\nnan ZZ\n": "line 2.*nan",
    "XX,inf\nZZ,1\n": "line 1.*inf",
    "1e999 XX\n": "line 1.*inf",
    '{"XX": NaN}': "line 1.*nan",
    '{"XX": true}': "line 1.*not a number",
    "abc XX\n1 ZZ\n": "line 1",
    "XX,#N/A\nZZ,1\n": 'line 1: "#N/A" is not a number',
    "1 XX\n1.2.3 ZZ\n": 'line 2: "1.2.3" is not a number',
    "XX\n1.0\nZZ\n1.o\n": 'line 4: "1.o" is not a number',
    "1 XX\n1+0.5j ZZ\n": "line 2.*not Hermitian: ZZ",
    "1 XX\n---\n2 ZZ\n": "line 2",
    "1 XX\n-\n2 ZZ\n": "line",
    "l.5 []\n2 [Z0]\n": "line 1",
    "XX-1.5\nZZ 2\n": "line 1",
    "XX l.5 0.0\nZZ 2.5 0.0\nYY 1.5 0.0\n": "line 1.*not a number",
    "label,weight\n,l.5\nX0,2.5\n": "line 2",
    "XX,0.5\nZZ,(0.25)\n": "line 2.*negative number",
    "XX,+,0.5\nZZ,-,0.25\n": "line 1.*column of its own",
    "1 XX\n0.5": "line 2.*cut short",
    "1 XX\nZZ\n2 YY\n": 'line 2: "ZZ" has no coefficient',
    "XX\n1 ZZ\n": 'line 1: "XX" has no coefficient',
    "XX\n1.0\nZZ\n": "line 3.*cut short",
    "1 [X0] +\n": "line 1.*cut short",
    "1 [X0] +\n2 [X0 Z": "line 2.*cut short",
    "XX,1\nZZ": "line 2.*cut short",
    '{"XX": 1,\n"ZZ"': "line 2.*cut short",
    "": "empty",
    "# nothing\n": "no terms",
    "{}": "no terms",
    "1 X0\n1 Z4000000000\n": "line 2.*limit of 65,536 qubits",
    "1 Z" + "9" * 5000: "line 1.*limit of 65,536 qubits",
    "1 [4000000000^ 0]": "line 1.*limit of 2,048 modes",
    "1 X0 Z0\n": "line 1.*names a qubit twice",
    "12\n1.0 X0\n": 'line 1: "12" has no label',
    "offset: -1.5\n1 XX\n": "line 1",
    "1,234 XX\n": "line 1.*separate thousands",
    "XX;1.234\nZZ;0,5\n": "line 2.*separate thousands",
    "XX,0,5\nZZ,0,25\n": "line 1.*decimal marks",
    "label,coeff\nXX,0,5\n": "line 2.*semicolons",
    "label,a,b\nXX,1.5,2.5\n": "line 2.*name it with key",
    "label,qubits,coeff\nXX,0 3,1.5\n": 'line 2: the column "qubits"',
    "BosonOperator:\n1 [0^ 0]": "neither qubits nor fermions",
    "OPENQASM 2.0;\n": "a circuit, not a Hamiltonian",
    "[" * 100_000: "nested too deeply",
    "1 XX\n\0\0\0": "line 2: a zero byte",
}


@pytest.mark.parametrize("text", FAULTS, ids=[repr(text[:30]) for text in FAULTS])
def test_a_fault_is_named_with_its_file_and_place(saved, text):
    path = saved(text)
    with pytest.raises(rq.InputError, match=FAULTS[text]) as caught:
        rq.load_hamiltonian(path)
    assert str(caught.value).startswith(str(path))


def test_missing_files_and_folders_are_input_errors(tmp_path):
    for path, message in ((tmp_path / "absent", "no such file"), (tmp_path, "a folder")):
        with pytest.raises(rq.InputError, match=message):
            rq.load_hamiltonian(path)


def test_key_chooses_a_column_or_an_entry(saved):
    table = saved("label,short,long\nXX,1.5,2.5\n")
    assert rq.load_hamiltonian(table, key="long").terms() == [("XX", 2.5)]
    document = saved('{"a": {"XX": 1}, "b": {"c": {"ZZ": 2}}}')
    assert rq.load_hamiltonian(document, key="b/c").terms() == [("ZZ", 2.0)]
    with pytest.raises(rq.InputError, match="choose an entry with key"):
        rq.load_hamiltonian(document)


def test_format_overrides_what_the_content_suggests(saved):
    assert_is_the_sample(rq.load_hamiltonian(saved(TEXT["csv"]), format="csv"))
    with pytest.raises(rq.InputError, match="not valid JSON"):
        rq.load_hamiltonian(saved(TEXT["csv"]), format="json")


def test_options_that_cannot_apply_are_refused(saved):
    path = saved(TEXT["sparse"])
    for options in ({"reverse": True}, {"mapping": "parity"}, {"key": "a"}, {"num_qubits": 2}):
        with pytest.raises(rq.InputError):
            rq.load_hamiltonian(path, **options)


def test_an_energy_beside_the_terms_is_not_passed_over_in_silence(saved):
    with pytest.warns(UserWarning, match="nuclear_repulsion"):
        h = rq.load_hamiltonian(saved('{"terms": {"Z": 1}, "nuclear_repulsion": 0.7}'))
    assert h.constant == 0


@pytest.mark.parametrize(
    "title",
    ["H2", "XXZ chain, J = 1.0", "Z2 symmetries kept", "LiH (STO-3G), r = 1.6 A", "Table 1: terms"],
)
@pytest.mark.parametrize("layout", ["header", "tsv"])
def test_titles_are_skipped(saved, title, layout):
    assert_is_the_sample(rq.load_hamiltonian(saved(f"{title}\n{TEXT[layout]}")))


def test_symmer_files_carry_their_determinant(saved):
    path = saved(TEXT["symmer"])
    assert rq.load_hamiltonian(path).hartree_fock == "110"
    assert rq.load_hamiltonian(path, reverse=True).hartree_fock == "011"


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_pickles_are_refused_with_the_way_out(saved, protocol):
    with pytest.raises(rq.InputError, match=r"pickle.*save"):
        rq.load_hamiltonian(saved(pickle.dumps({"XX": 1.0}, protocol)))


def test_openfermions_binary_files_are_refused_with_the_way_out(saved):
    with pytest.raises(rq.InputError, match="plain_text=True"):
        rq.load_hamiltonian(saved(marshal.dumps(("QubitOperator", {((0, "X"),): 1j}))))


def test_sizes_past_the_limits_are_refused(saved, monkeypatch):
    monkeypatch.setattr(limits, "_ANY_RATIO_UP_TO", 1 << 20)
    with pytest.raises(rq.InputError, match="unpacks to more than"):
        rq.load_hamiltonian(saved(gzip.compress(b" " * (2 << 20))))
    monkeypatch.setattr(limits, "TERMS", 2)
    with pytest.raises(rq.InputError, match="3 terms, and the limit is 2"):
        rq.load_hamiltonian(saved(TEXT["csv"]))


def test_reading_text_imports_no_other_quantum_library(saved):
    script = (
        "import sys, repackq as rq; rq.load_hamiltonian(sys.argv[1]); rq.as_hamiltonian({'X': 1});"
        "print({'cirq', 'openfermion', 'qiskit', 'pennylane', 'h5py'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script, saved(TEXT["csv"])], text=True)
    assert output.strip() == "set()"
