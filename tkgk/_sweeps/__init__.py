"""The engines that run Kaczmarz sweeps in the core."""
