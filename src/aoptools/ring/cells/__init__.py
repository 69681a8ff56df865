"""What applies the operators M and H: a Hamiltonian, a Trotter cell, or a dense tensor."""
