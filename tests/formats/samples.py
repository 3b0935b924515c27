"""One operator, -1.5 + 0.25 X0 Z2 - 0.5 Y1 Z2, in every layout that is read."""

TERMS = [("XIZ", 0.25), ("IYZ", -0.5)]
CONSTANT = -1.5

TEXT = {
    "coefficient first": "-1.5 III\n0.25 XIZ\n-0.5 IYZ\n",
    "label first": "III -1.5\nXIZ 0.25\nIYZ -0.5",
    "label and colon": "III: -1.5\nXIZ: 0.25\nIYZ: -0.5\n",
    "alternate lines": "III\n(-1.5+0j)\nXIZ\n(0.25+0j)\nIYZ\n(-0.5+0j)\n",
    "alternate lines, coefficient first": "-1.5\nIII\n0.25\nXIZ\n-0.5\nIYZ\n",
    "sparse": "-1.5 I\n0.25 X0 Z2\n-0.5 Z2 Y1\n",
    "sparse with a bare constant": "-1.5 \n0.25 X0 Z2\n-0.5 Y1Z2\n",
    "sparse, label first": "I -1.5\nX0 Z2 0.25\nY1 Z2 -0.5\n",
    "qulacs": "-1.5 I 0\n0.25 X 0 Z 2\n-0.5 Y 1 Z 2\n",
    "openfermion": "QubitOperator:\n-1.5 [] +\n(0.25+0j) [X0 Z2] +\n-0.5 [Y1 Z2]",
    "cirq": "-1.500*I+0.250*X(q(0))*Z(q(2))-0.500*Y(q(1))*Z(q(2))",
    "pennylane": "(\n    -1.5 * I(0)\n  + 0.25 * (X(0) @ Z(2))\n  + -0.5 * (Y(1) @ Z(2))\n)",
    "old pennylane": "  (-1.5) [I0]\n+ (0.25) [X0 Z2]\n+ (-0.5) [Y1 Z2]",
    "signs apart": "- 1.5 * III\n+ 0.25 * XIZ\n- 0.5 * IYZ",
    "by hand": "H = -1.5 + 1/4 X⊗I⊗Z − 0.5 I⊗Y⊗Z",
    "subscripts": "-1.5 I + 0.25 X₀Z₂ - 0.5 Y_1 Z_2",
    "stim": "-1.5 ___\n0.25 X_Z\n-0.5 _YZ\n",
    "lower case": "-1.5 iii\n0.25 xiz\n-0.5 iyz\n",
    "fortran": "-0.15D+01 III\n2.5d-1 XIZ\n(-5.0D-01,0.0D0) IYZ\n",
    "decimal commas": "-1,5 III\n0,25 XIZ\n-0,5 IYZ\n",
    "dust": "-1.5+1e-17j III\n(0.25-2e-13j) XIZ\n-0.5 + 1e-12i IYZ\n",
    "numpy": "np.float64(-1.5) III\nnp.complex128(0.25+0j) XIZ\n-0.5 IYZ\n",
    "repeats": "-1.5 III\n1+2j XIZ\n-0.75-2j XIZ\n-0.5 IYZ\n0 ZZZ\n",
    "notes": "LiH at 1.6 Å\n-----\n# c\n-1.5 III // c\n\n% c\n0.25\tXIZ # c\n-0.5 IYZ\n\n",
    "header": "Pauli Coefficient\nIII -1.5\nXIZ 0.25\nIYZ -0.5\n",
    "csv": "III,-1.5\nXIZ,0.25\nIYZ,-0.5\n",
    "csv with a title": 'My run, 2 of 3,\n,\n"coefficient","pauli"\n'
    "-1.5,III\n,\n0.25,XIZ\n-0.5,IYZ\n",
    "csv, sparse": "term,weight\n,-1.5\nX0 Z2,0.25\nY1 Z2,-0.5\n",
    "pandas": ",0,1\n0,III,(-1.5+0j)\n1,XIZ,(0.25+0j)\n2,IYZ,(-0.5+0j)\n",
    "csv with more columns": "id,label,abs,coeff,note\n"
    "1,III,1.5,-1.5,a\n2,XIZ,.25,.25,\n3,IYZ,.5,-.5,",
    "tsv": "label\timag\treal\nIII\t0\t-1.5\nXIZ\t1e-15\t0.25\nIYZ\t\t-0.5\n",
    "three columns": "III -1.5 0.0\nXIZ  0.25 0.0\nIYZ -0.5 -0.0\n",
    "numbered rows": "0 -1.5 III\n1 0.25 XIZ\n2 -0.5 IYZ\n",
    "fenced": "```text\n-1.5 III\n0.25 XIZ\n-0.5 IYZ\n```\n",
    "semicolons": "sep=;\nLabel;Wert\nIII;-1,500\nXIZ;0,25\nIYZ;− 5,0E-01\n",
    "markdown": "| Pauli | Weight |\n|---|---:|\n| III | -1.5 |\n| XIZ | 0.25 |\n| IYZ | -0.5 |\n",
    "json map": '{"III": -1.5, "XIZ": [0.25, 0], "Y1 Z2": "-0.5"}',
    "json with a repeated key": '{"III": -1.5, "XIZ": 0.125, "XIZ": 0.125, "IYZ": -0.5}',
    "json, edited": '// c\n{"constant": -1.5, /* c */ "XIZ": 0.25, "IYZ": −0.5,\n}',
    "json pairs": '[["III", -1.5], [0.25, "XIZ"], ["YZ", [1, 2], -0.5]]',
    "json lists": '{"paulis": ["XIZ", "IYZ"], "coeffs": [0.25, -0.5], "constant": -1.5}',
    "aqua": '{"paulis": [{"label": "III", "coeff": {"real": -1.5, "imag": 0.0}},\n'
    '{"label": "XIZ", "coeff": {"real": 0.25}}, {"label": "IYZ", "coeff": {"real": -0.5}}]}',
    "symmer": '{"hamiltonian": {"III": [-1.5, 0.0], "XIZ": [0.25, 0.0], "IYZ": [-0.5, 0.0]},\n'
    '"data": {"hf_array": [1, 1, 0], "n_particles": 2}}',
    "python pairs": "[('III', (-1.5+0j)), ('XIZ', np.float64(0.25)), ('IYZ', -.5)]",
    "python dict": "{'III': -1.5, 'XIZ': 0.25, 'IYZ': -0.5+0j}",
    "qiskit": "SparsePauliOp(['III', 'ZIX', 'ZYI'],\n   coeffs=[-1.5 +0.j,  0.25+0.j, -0.5 +0.j])",
    "pandas by columns": '{"op":{"0":"III","1":"XIZ","2":"IYZ"},'
    '"coeff":{"0":-1.5,"1":0.25,"2":-0.5}}',
    "csv with weights": "pauli,coefficient,weight\nIII,-1.5,0\nXIZ,0.25,2\nIYZ,-0.5,2\n",
    "csv with prefactors": "pauli,prefactor\nIII,-1.5\nXIZ,0.25\nIYZ,-0.5\n",
    "records of paulis": '[{"paulis":"III","coeff":-1.5},{"paulis":"XIZ","coeff":0.25},'
    '{"paulis":"IYZ","coeff":-0.5}]',
    "pandas split": '{"columns":["op","coeff"],"index":[0,1,2],'
    '"data":[["III",-1.5],["XIZ",0.25],["IYZ",-0.5]]}',
    "json lines": '{"op":"III","coeff":-1.5,"id":1}\n{"op":"XIZ","coeff":0.25,"id":2}\n'
    '{"op":"IYZ","coeff":-0.5,"id":3}\n',
    "lists with qubits": '{"ops":["","XZ","YZ"],"qubits":[[],[0,2],[1,2]],'
    '"coeffs":[-1.5,0.25,-0.5]}',
    "openfermion terms": "{(): -1.5, ((0, 'X'), (2, 'Z')): 0.25, ((1, 'Y'), (2, 'Z')): -0.5}",
    "pennylane with numpy": "-1.5 * I([0, 1, 2]) + 0.25 * (X(0) @ Z(np.int64(2)))"
    " + -0.5 * (Y(1) @ Z(2))",
}

QASM2 = """OPENQASM 2.0;
include "qelib1.inc";
gate pair(t) a,b { h a; rz(-t/2^2) b; cx a,b; }
qreg q[2]; qreg r[2]; creg c[2];
h q; // both
pair(sin(pi*0.3)) q[0],r[1];
cx q,r;
barrier q,r[0];
u3(0.1,0.2,-3e-1) r[0];
measure q -> c;
"""

QASM3 = """OPENQASM 3.0;
include "stdgates.inc";
gate pair(t) a, b { U(t, 0, π) a; gphase(t); ctrl @ rz(t) a, b; }
const float angle0 = pi / 3;
bit[2] c;
/* physical qubits */
h $0;
negctrl @ inv @ pair(angle0) $0, $2, $1;
pow(2) @ t $2;
delay[100dt] $1;
barrier $0, $1;
c[1] = measure $2;
"""

STIM = "H 0\n# pairs\nREPEAT 3 {\n  CX[tag] 0 1 1 2\n  S 2\n}\nTICK\nM 0 1\n"
