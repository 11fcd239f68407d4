"""One module per user job: validate, build the problem, pick a solver."""
