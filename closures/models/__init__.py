"""The closure network, its dynamics and adjoint, and the model folder."""
