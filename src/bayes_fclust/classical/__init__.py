"""Methods that need no MCMC."""
