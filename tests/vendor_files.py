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
            gate("ecr", (2, 1), 0.004),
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
