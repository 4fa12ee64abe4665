"""What every layer uses: measurements, rotations, geodesy, stamps, errors and signals."""
