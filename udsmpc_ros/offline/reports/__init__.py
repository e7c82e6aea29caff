"""Reports and plots, as all commands make them."""
