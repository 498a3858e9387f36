"""The report of `plant=FILE`: the models beside the nonlinear MHE and two filters."""
