"""Where samples come from: the contract, files and simulated signals."""
