"""Small look-alikes of vendors' files. All describe one three-qubit line, so all must give one device."""

import json

TIMES_US = [(100.0, 50.0), (80.5, 120.25), (210.125, 95.0)]
ERRORS = {(0, 1): 0.0125, (1, 2): 0.004}

IBM_2019 = """Qubit,T1 (µs),T2 (µs),Frecuency (GHz),Readout error,Single-qubit U3 error rate,CNOT error rate
Q0,100,50,4.9,3e-2,8e-4,"cx0_1: 1.250e-2"
Q1,80.5,120.25,5.0,2e-2,7e-4,"cx1_0: 1.250e-2, cx1_2: 4.000e-3"
Q2,210.125,95,5.1,4e-2,9e-4,"cx2_1: 4.000e-3"
"""
IBM_2021 = """Qubit,Frequency (GHz),T1 (µs),T2 (µs),Readout error,Sqrt-x (sx) error,CNOT error
,4.9,100,50,0.03,0.0004,"cx0_1: 1.250e-2 "
1,5.0,80.5,120.25,0.02,0.0003,"cx1_2: 4.000e-3 , cx1_0: 1.250e-2 "
2,5.1,210.125,95,0.04,0.0005,"cx2_1: 4.000e-3 "
"""
IBM_NO_IDS = """Frequency (GHz),T2 (us),T1 (us),Readout assignment error ,CNOT error 
4.9,50,100,0.03,0_1:0.0125
5.0,120.25,80.5,0.02,1_2:0.004; 1_0:0.0125
5.1,95,210.125,0.04,2_1:0.004
"""  # noqa: W291
IBM_2024 = """Qubit,T1 (us),T2 (us),Readout assignment error ,\
Readout length (ns),ECR error ,Gate time (ns),Operational
0,100,50,0.03,1000,,,true
1,80.5,120.25,0.02,1000,1_0:0.0125;1_2:0.004,1_0:660;1_2:660,true
2,210.125,95,0.04,1000,,,true
"""
LAB = "qubit,T1 (ms),T2 [ns],T1 error (ms)\n0,0.1,50000,0.01\n1,0.0805,120250,0.01\n2,0.210125,95000,0.01\n"
PAULI = "qubit,px,py,pz\n0,0.001,0.0015,0.0125\n1,0.002,0,0.004\n2,1e-4,0.003,0.0005\n"


def ibm_2026(count=3, edges=tuple(ERRORS), uncalibrated=(), times=None):
    rows = [
        '"Qubit","T1 (us)","T2 (us)","Readout length (ns)","Gate length (ns)","CZ error","RZZ '
        'error","Operational"'
    ]
    for qubit in range(count):
        links = [(a + b - qubit, (a, b)) for a, b in edges if qubit in (a, b)]
        lengths = ";".join(f"{other}:68" for other, _ in links)
        errors = ";".join(
            f"{other}:{ERRORS.get(pair, 0.003)}" for other, pair in links if pair not in uncalibrated
        )
        t1, t2 = (times or {}).get(qubit, TIMES_US[qubit % 3])
        rows.append(
            f'"{qubit}","{t1}","{t2}","1000","{lengths}","{errors}","{lengths.replace("68", "0.0001")}","Yes"'
        )
    return "\n".join(rows) + "\n"


def ibm_properties():
    def gate(name, pair, error):
        return {
            "gate": name,
            "qubits": list(pair),
            "parameters": [{"name": "gate_error", "unit": "", "value": error}],
        }

    return {
        "backend_name": "fake_line",
        "last_update_date": "2026-04-17T07:00:00+02:00",
        "qubits": [
            [
                {"name": "T1", "unit": "µs", "value": t1},
                {"name": "T2", "unit": "us", "value": t2},
                {"name": "readout_length", "unit": "ns", "value": 1000},
            ]
            for t1, t2 in TIMES_US
        ],
        "gates": [
            gate("cz", (0, 1), 0.0125),
            gate("cz", (1, 0), 1),
            gate("cz", (2, 1), 0.004),
            gate("ecr", (2, 1), 0.001),
            gate("rzz", (0, 1), 0.001),
            gate("sx", (0,), 1e-4),
        ],
    }


def braket(echo=True, fidelity=0.996):
    def seconds(time):
        return {"value": float(f"{time}e-6"), "unit": "S"}

    pairs = {"0-1": 0.9875, "1-2": fidelity}
    return {
        "service": {"updatedAt": "2026-05-05T14:00:00+00:00"},
        "paradigm": {"connectivity": {"connectivityGraph": {"0": ["1"], "1": ["2"]}}},
        "provider": {
            "properties": {
                "one_qubit": {str(q): {"T2_echo": seconds(t2)["value"]} for q, (_, t2) in enumerate(TIMES_US)}
            }
        }
        if echo
        else {"specs": {}},
        "standardized": {
            "oneQubitProperties": {
                str(q): {"T1": seconds(t1), "T2": seconds(t2 / 2 if echo else t2)}
                for q, (t1, t2) in enumerate(TIMES_US)
            },
            "twoQubitProperties": {
                pair: {
                    "twoQubitGateFidelity": [
                        {"gateName": "CZ", "fidelity": value},
                        {"gateName": "Two_Qubit_Clifford", "fidelity": 0.95},
                    ]
                }
                for pair, value in pairs.items()
            },
        },
    }


def google():
    def metric(name, targets, value):
        return {"name": name, "targets": targets, "values": [{"doubleVal": value}]}

    metrics = []
    for qubit, (t1, t2) in enumerate(TIMES_US):
        incoherent = 0.025 / (3 * t1) + 0.025 / 3 * (1 / t2 - 0.5 / t1)
        metrics += [
            metric("single_qubit_idle_t1_micros", [f"0_{qubit}"], t1),
            metric("single_qubit_rb_incoherent_error_per_gate", [f"0_{qubit}"], incoherent),
        ]
    for (a, b), error in ERRORS.items():
        metrics.append(
            metric("two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle", [f"0_{a}", f"0_{b}"], error)
        )
        metrics.append(
            metric(
                "two_qubit_parallel_cz_gate_xeb_entangler_theta_error_per_cycle", [f"0_{a}", f"0_{b}"], 1e-5
            )
        )
    return {"cirq_type": "Calibration", "metrics": {"metrics": metrics}}


def ibm_with_errors():
    document = ibm_properties()
    document["qubits"][0].append(
        {"name": "readout_error", "unit": "", "value": 0.02, "date": "2020-01-06T10:00:00Z"}
    )
    document["gates"][-1]["parameters"][0]["value"] = 4e-4
    reset = [{"name": "gate_length", "unit": "ns", "value": 600}]
    return document | {"gates": [*document["gates"], {"gate": "reset", "qubits": [0], "parameters": reset}]}


def google_with_errors():
    document = google()
    extra = {
        "single_qubit_p00_error": 0.01,
        "single_qubit_p11_error": 0.03,
        "single_qubit_rb_pauli_error_per_gate": 6e-4,
    }
    for metric in document["metrics"]["metrics"]:
        if metric["name"].endswith("pauli_error_per_cycle"):
            metric["values"][0]["doubleVal"] = 1.25 * metric["values"][0]["doubleVal"]
    document["metrics"]["metrics"] += [
        {"name": name, "targets": [f"0_{q}"], "values": [{"doubleVal": value}]}
        for name, value in extra.items()
        for q in range(3)
    ]
    return document


SECONDS = [(t1 / 1e6, t2 / 1e6) for t1, t2 in TIMES_US]


def iqm():
    values = {
        f"metrics.irb.cz.crf_crf.QB{a + 1}__QB{b + 1}.fidelity:par=d2": 1 - e for (a, b), e in ERRORS.items()
    }
    for q, (t1, t2) in enumerate(SECONDS, 1):
        model = f"characterization.model.QB{q}"
        values |= {f"{model}.t1_time": t1, f"{model}.t2_time": t2 / 2, f"{model}.t2_echo_time": t2}
        values[f"metrics.ssro.measure.constant.QB{q}.fidelity"] = 0.98
        values[f"metrics.rb.prx.drag_crf_sx.QB{q}.fidelity:par=d2"] = 0.9996
    listed = [
        {"dut_field": k, "unit": "s" * k.endswith("time"), "value": v, "invalid": False}
        for k, v in values.items()
    ]
    return {"observations": [*listed, listed[2] | {"value": 1e-9, "invalid": True}]}


def rigetti():
    def operation(name, figure, values):
        sites = [
            {"node_ids": list(ids), "characteristics": [{"name": figure, "value": v}]}
            for ids, v in values.items()
        ]
        return {"name": name, "sites": sites}

    qubits = [(0,), (1,), (2,)]
    return {
        "architecture": {
            "nodes": [{"node_id": q} for q in range(3)],
            "edges": [{"node_ids": list(e)} for e in ERRORS],
        },
        "benchmarks": [
            operation("FreeInversionRecovery", "T1", {(q,): t[0] for q, t in enumerate(SECONDS)}),
            operation("FreeInductionDecay", "T2", {(q,): t[1] for q, t in enumerate(SECONDS)}),
            operation("randomized_benchmark_1q", "fRB", dict.fromkeys(qubits, 0.9996)),
        ],
        "instructions": [
            operation("XY", "fXY", dict.fromkeys(ERRORS, 0.999)),
            operation("CZ", "fCZ", {pair: 1 - error for pair, error in ERRORS.items()}),
            operation("MEASURE", "fRO", dict.fromkeys(qubits, 0.98)),
        ],
    }


def braket_provider():
    return {
        "specs": {
            "1Q": {
                str(q): {"T1": t1, "T2": t2, "fRO": 0.98, "f1QRB": 0.9996}
                for q, (t1, t2) in enumerate(SECONDS)
            },
            "2Q": {f"{a}-{b}": {"fCZ": 1 - error} for (a, b), error in ERRORS.items()},
        }
    }


def braket_device_wide():
    return {
        "paradigm": {"qubitCount": 3, "connectivity": {"fullyConnected": True, "connectivityGraph": {}}},
        "standardized": {
            "T1": {"value": 1e-4, "unit": "s"},
            "T2": {"value": 5e-5, "unit": "s"},
            "readoutFidelity": [{"fidelity": 0.98}],
            "singleQubitFidelity": [{"fidelity": 0.9996}],
            "twoQubitGateFidelity": [{"fidelity": 0.9875}],
        },
    }


def qibolab():
    rest = {"rb_fidelity": [0.99925, 1e-4], "readout": {"fidelity": 0.96}}
    return {
        "single_qubits": {
            str(q): {"t1": [1000 * t1, 9], "t2": [500 * t2, 9], "t2_spin_echo": [1000 * t2, None], **rest}
            for q, (t1, t2) in enumerate(TIMES_US)
        },
        "two_qubits": {f"{a}-{b}": {"cz_fidelity": [1 - error, None]} for (a, b), error in ERRORS.items()},
    }


def quam():
    rest = {
        "gate_fidelity": {"averaged": 0.9996},
        "resonator": {"confusion_matrix": [[0.99, 0.01], [0.03, 0.97]]},
    }
    return {
        "qubits": {
            f"q{q}": {"T1": t1, "T2ramsey": t2, "T2echo": None, **rest} for q, (t1, t2) in enumerate(SECONDS)
        },
        "qubit_pairs": {
            f"{a}{b}": {
                "qubit_control": f"#/qubits/q{a}",
                "qubit_target": f"#/qubits/q{b}",
                "macros": {"cz": {"fidelity": 1 - error}},
            }
            for (a, b), error in ERRORS.items()
        },
    }


WITH_ERRORS = {
    "ibm-csv": IBM_2021.replace("0.03,0.0004", "0.02,0.0004"),
    "lab": "qubit,T1 (us),T2 (us),readout fidelity (%),1Q error,CZ "
    "error\nA,100,50,98,4e-4,B:0.0125\nB,9,9,,,B-C:0.004\nC,9,9,,,\n",
    "pauli": "qubit,px,py,pz,readout_error,one_qubit_pauli_error,two_qubit_error\n"
    + "".join(f"{q},0.002487541562708,0.002487541562708,0.007413121783914,0.02,6e-4,0.0125\n" for q in "abc"),
    "ibm-json": ibm_with_errors(),
    "google": google_with_errors(),
    "iqm": iqm(),
    "rigetti": rigetti(),
    "braket-provider": braket_provider(),
    "braket-v3": braket_device_wide(),
    "qibolab": qibolab(),
    "quam": quam(),
}
TABLES = {
    "ibm-2019": IBM_2019,
    "ibm-2021": IBM_2021,
    "ibm-no-ids": IBM_NO_IDS,
    "ibm-2024": IBM_2024,
    "ibm-2026": ibm_2026(),
    "lab": LAB,
}
DOCUMENTS = {
    "ibm-json": ibm_properties(),
    "braket-iqm": braket(),
    "braket-rigetti": braket(echo=False),
    "google": google(),
}
FILES = (
    TABLES
    | {name: json.dumps(document) for name, document in DOCUMENTS.items()}
    | {"braket-twice": json.dumps(json.dumps(braket()))}
)
