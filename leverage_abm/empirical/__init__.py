"""What rests on a user's data. Nothing here loads Mesa or Numba."""
