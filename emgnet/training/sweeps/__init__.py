"""Many runs from one command line: multiruns, launchers and Optuna's search."""
