"""The blocks of B = U Uᵀ, the models made of them, and their fit from sums."""
