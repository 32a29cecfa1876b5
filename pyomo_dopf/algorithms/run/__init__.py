"""What every solve shares: options, the loop, checkpoints, MPI and the Pyomo plug-ins."""
