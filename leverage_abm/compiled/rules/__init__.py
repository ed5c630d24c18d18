"""Rules compiled on their own, and called by their address from a kernel that was built before."""
