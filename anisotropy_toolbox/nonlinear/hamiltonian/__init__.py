"""The Hamiltonian boundary-value problem, linearised and collocated on a mesh."""
