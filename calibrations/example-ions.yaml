# A made-up trapped-ion machine. Every pair of ions is coupled, and all the ions are alike.
num_qubits: 150
layout: all-to-all
parallel_gates: 12
T1_s: 100
T2_s: 1
readout_error: 0.002
reset_error: 0.0002
one_qubit_error: 0.00002
two_qubit_error: 0.001
readout_length_us: 400
reset_length_us: 50
one_qubit_gate_length_us: 10
two_qubit_gate_length_us: 200
