"""The direct engine: it factorises each Fourier slice."""
