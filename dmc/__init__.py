"""The mathematics of Diffusion Monte Carlo."""
