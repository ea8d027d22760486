"""The default path once more in C99 (src/), and its binding."""
