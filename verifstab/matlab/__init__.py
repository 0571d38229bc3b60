"""The toolbox for MATLAB and Octave, in +verifstab, and the side of it that runs in Python."""
