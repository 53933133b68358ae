"""The C and the Python that every compiled module holds. It needs NumPy alone, and no stage of otdgen."""
