"""The experiments of Groth (2005), on order recurrence plots and rho_pi."""
