import cirq
import cirq_google
import pytest

import repackq as rq
from repackq.devices.channels import coupler_error
from repackq.devices.config import load_device, shipped_configs
from repackq.devices.device import Device
from tests.devices.support import GOOGLE


def config(tmp_path, text):
    path = tmp_path / "chip.toml"
    path.write_text(text)
    return path


@pytest.mark.parametrize("name", GOOGLE)
def test_shipped_configs_hold_the_facts_of_cirq_google(name):
    device = load_device(name)
    metadata = cirq_google.engine.create_device_from_processor_id(name).metadata
    noise = cirq_google.engine.load_device_noise_properties(name)
    assert {cirq.GridQubit(*site) for site in device.qubits} == metadata.qubit_set
    assert len(device.couplers[device.gate]) == len(metadata.qubit_pairs)
    for site, qubit in device.qubits.items():
        assert list(qubit.readout) == noise.readout_errors[cirq.GridQubit(*site)]
    assert ("cz" in device.couplers) == (name == "willow_pink")


@pytest.mark.parametrize("name", shipped_configs())
def test_a_device_survives_json(name):
    device = load_device(name)
    again = Device.from_json(device.to_json())
    assert (again.qubits, again.couplers, again.limits) == (
        device.qubits,
        device.couplers,
        device.limits,
    )


def test_the_example_has_the_errors_that_it_lists():
    device = load_device("example")
    assert device.qubits[2, 3].readout == (0.005, 0.06)
    assert coupler_error(device, (0, 0), (0, 1)) == pytest.approx(0.012)
    assert coupler_error(device, (1, 1), (0, 1)) == pytest.approx(0.005)
    assert len(device.couplers["cz"]) == 17


def test_a_config_can_cut_down_and_change_a_google_device(tmp_path):
    text = 'based_on = "willow_pink"\nqubits = ["4_5", "4_6", "5_5"]\nerrors.readout_0_to_1 = 0.1'
    device, whole = load_device(config(tmp_path, text)), load_device("willow_pink")
    assert device.name == "chip"
    assert set(device.couplers["cz"]) == {((4, 5), (4, 6)), ((4, 5), (5, 5))}
    assert device.qubits[4, 5].readout == (0.1, whole.qubits[4, 5].readout[1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("qubits = [", "chip.toml"),
        ("", "list the qubits"),
        ('qubits = ["0_0"]\nqbits = 3', "qbits is not a key"),
        ('qubits = ["0_0", "0_0"]', "twice"),
        ('qubits = ["a"]', "row and column"),
        ('qubits = ["0_0"]\nerrors.two_qubit = 3.0', "errors.two_qubit is 3.0"),
        ('qubits = ["0_0"]\nerrors.t1_us = nan', "errors.t1_us"),
        ('qubits = ["0_0"]\ncouplers = ["0_0-0_1"]', "does not join two listed qubits"),
        ('qubits = ["0_0"]\nerrors.qubits.1_1.t1_us = 3', '"1_1", which the device does not have'),
        ('qubits = ["0_0"]\nbackend.kind = "engine"', "go together"),
        ('qubits = ["0_0"]\nversion = 2', "version"),
        ('based_on = "weber"\ngate = "cz"', "falsely good"),
        ('based_on = "weber"\nqubits = ["0_0"]', 'no qubit "0_0"'),
        ('based_on = "bristlecone"', "knows only"),
    ],
)
def test_a_bad_config_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(rq.InputError, match=message):
        load_device(config(tmp_path, text))


def test_an_unknown_name_is_refused_with_the_known_ones():
    with pytest.raises(rq.InputError, match="willow_pink"):
        load_device("willow")


CLEAN = """# Gerät im Keller
name = "Lab"
gate = "sqrt_iswap"
qubits = ["q0_0", "q0_1"]
[errors]
two_qubit = 0.01
[errors.qubits.q0_1]
t1_us = 20.0
[backend]
kind = "noiseless"
"""


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.upper().replace("LAB", "Lab").encode(),
        CLEAN.replace('"sqrt_iswap"', "\u201csqrt-iSWAP\u201d").encode(),
    ],
    ids=range(7),
)
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, data):
    (tmp_path / "clean.toml").write_bytes(CLEAN.encode())
    (tmp_path / "other.toml").write_bytes(data)
    clean, other = (load_device(tmp_path / name) for name in ("clean.toml", "other.toml"))
    assert other.to_json() == clean.to_json()


def test_a_decimal_comma_is_named_with_its_line(tmp_path):
    (tmp_path / "lab.toml").write_bytes(CLEAN.replace("0.01", "0,01").encode())
    with pytest.raises(rq.InputError, match=r"line 6: .*decimal point"):
        load_device(tmp_path / "lab.toml")
