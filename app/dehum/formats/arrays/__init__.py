"""Bare arrays, as NumPy and MATLAB files hold them: which is the signal, and which way round."""
