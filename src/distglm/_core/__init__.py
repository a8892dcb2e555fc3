"""What every layer uses: types, messages, checks of arguments, memory, threads and Numba."""
