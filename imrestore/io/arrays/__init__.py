"""Files of numbers from instruments: NPZ, MATLAB, HDF5, BART and tables."""
