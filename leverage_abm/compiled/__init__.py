"""The models compiled by Numba, many runs side by side. Only its modules import Numba."""
